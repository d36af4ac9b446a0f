"""What `missed_code.py` must find, so that its finding nothing else means something."""

from streamer.maths.compiled import compiled


@compiled
def never_called(number):
    return number


@compiled
def called_with_two_types(number):
    return number
