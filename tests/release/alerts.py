"""When the drift detector alerts is an estimate. It must find the release's changes, and about as soon."""

# What follows from the event at which an alert comes, by the type of the message.
FREE_AFTER_A_MOVED_ALERT = {
    "drift_alert": ["events", "ts", "kind", "since_event", "since_ts", "items"],
    "bucket_update": ["changes", "tier_changes"],
}
# Under `drift.restart_counts`, so do the counts.
FREE_AFTER_A_MOVED_RESTART = ["median", "buckets", "items", "coverage", "window", "estimate"]


def moved_alerts(released, today):
    """The pairs of a released alert and today's that came at different events. Both arguments are messages."""
    pairs = zip(_of_detector(released), _of_detector(today), strict=False)
    return [(old, new) for old, new in pairs if old["events"] != new["events"]]


def timing_faults(old, new):
    directions = {each["item"]: each["direction"] for each in old["items"]}
    delay = old["events"] - old["since_event"]
    broken = {
        "comes before the change": new["events"] < old["since_event"],
        "takes over twice as long": new["events"] > old["events"] + delay,
        "dates the change elsewhere": abs(new["since_event"] - old["since_event"]) > delay,
        "has an item go the other way": any(
            directions.get(each["item"], each["direction"]) != each["direction"] for each in new["items"]
        ),
    }
    return [f"the alert at event {old['events']} now {fault}" for fault, applies in broken.items() if applies]


def without_timing(value, moved, restarts):
    """A copy of `value`, less what depends on when the `moved` alerts came."""
    if isinstance(value, list):
        kept = [each for each in value if not (_follows(each, moved) and each.get("trigger") == "alert")]
        return [without_timing(each, moved, restarts) for each in kept]
    if _follows(value, moved):
        free = FREE_AFTER_A_MOVED_ALERT[value["type"]] + (FREE_AFTER_A_MOVED_RESTART if restarts else [])
        return {key: each for key, each in value.items() if key not in free}
    if isinstance(value, dict):
        return {key: without_timing(each, moved, restarts) for key, each in value.items()}
    return value


def _follows(value, moved):
    if not isinstance(value, dict) or value.get("type") not in FREE_AFTER_A_MOVED_ALERT:
        return False
    return any(
        value["board"] == old["board"] and value["events"] >= min(old["events"], new["events"]) for old, new in moved
    )


def _of_detector(messages):
    alerts = [each for each in messages if each["type"] == "drift_alert" and each["detector"] != "threshold"]
    return sorted(alerts, key=lambda each: each["board"])
