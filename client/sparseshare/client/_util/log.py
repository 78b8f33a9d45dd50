"""The SDK's logger. It tells of nodes, never of values or shares."""

import logging

log = logging.getLogger("sparseshare")
log.addHandler(logging.NullHandler())
