"""Progress lines. The command line shows them on standard error; Prefect keeps them as logs."""

import logging

log = logging.getLogger("emsplan")
