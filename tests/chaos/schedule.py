"""Which faults come, and in what order."""

import random

# Each kind with its weight.
EVERYWHERE = {
    "kill_server": 22,
    "stop_server": 12,
    "freeze_server": 12,
    "rotate_token": 14,
    "oversized_message": 5,
    "malformed_request": 6,
    "wrong_token": 6,
    "take_every_slot": 4,
    "silence_alarm": 4,
    "never_read": 4,
}
POSTGRES = {"freeze_postgres": 10, "crash_postgres": 5}
# A fault that loses data excuses every rig that is uploading, so it is rare.
FAULTS_PER_SETBACK = 80


def schedule(seed, count, weights, setback):
    """`count` kinds: each once if there is room, and `setback` at even distances."""
    chance = random.Random(seed)
    setbacks = min(count, max(1, count // FAULTS_PER_SETBACK))
    others = count - setbacks
    kinds = chance.sample(list(weights), min(others, len(weights)))
    kinds += chance.choices(list(weights), weights.values(), k=others - len(kinds))
    chance.shuffle(kinds)
    for number in range(setbacks):
        kinds.insert(count * (2 * number + 1) // (2 * setbacks), setback)
    return kinds
