"""`streamer samples`: the simulated logs, copied out of the package."""

from argparse import Namespace

from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.output.destinations import write_whole
from streamer.samples.paths import SAMPLES, sample
from streamer.text import printable


def main(arguments: Namespace, _: Settings) -> None:
    copies = {name: arguments.folder / sample(name).name for name in SAMPLES}
    try:
        arguments.folder.mkdir(parents=True, exist_ok=True)
        changed = [
            path for name, path in copies.items() if path.exists() and path.read_bytes() != sample(name).read_bytes()
        ]
    except OSError as error:
        raise StreamerError(f"cannot write to {arguments.folder}: {error.strerror}") from None
    if changed:
        raise StreamerError(
            f"nothing was written: {changed[0]} exists and differs from the sample; name another folder"
        )
    for name, path in copies.items():
        write_whole(path, sample(name).read_bytes())
        print(f"{printable(str(path))}: simulated; {SAMPLES[name]}", flush=True)
