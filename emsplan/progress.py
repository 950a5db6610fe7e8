"""Progress lines. The command line shows them on standard error; Prefect keeps them as logs."""

import logging

log = logging.getLogger("emsplan")

# The name of any thread that may still be in compiled code when a command ends.
STEP_THREAD = "emsplan step"
