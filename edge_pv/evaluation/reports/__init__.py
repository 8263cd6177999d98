"""Self-contained HTML reports."""

import atexit
import os
import shutil
import tempfile

# Matplotlib would leave its font list in the home folder. With only its own fonts, which are all
# that a report uses, making the list anew takes a moment.
if "MPLCONFIGDIR" not in os.environ:
    os.environ["MPLCONFIGDIR"] = tempfile.mkdtemp(prefix="edge-pv-")
    os.environ["MPL_IGNORE_SYSTEM_FONTS"] = "1"
    atexit.register(shutil.rmtree, os.environ["MPLCONFIGDIR"], ignore_errors=True)
