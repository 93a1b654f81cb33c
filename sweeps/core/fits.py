"""The status of a fit, as labelled results describe it."""

from kernels.status import Status

__all__ = ["STATUS_ATTRIBUTES", "Status"]

STATUS_ATTRIBUTES = {
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
