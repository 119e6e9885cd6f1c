"""Calls a test module's function in a new interpreter.

tracemalloc counts every thread's allocations, and other tests leave servers running in this process.
"""

import json
import subprocess
import sys

_CALL = """
import json, runpy, sys
file, name, arguments = sys.argv[1:]
print(json.dumps(runpy.run_path(file)[name](*json.loads(arguments))))
"""


def isolated(function, *arguments):
    """The arguments and the result travel as JSON."""
    call = [function.__code__.co_filename, function.__name__, json.dumps(arguments)]
    return json.loads(subprocess.check_output([sys.executable, "-c", _CALL, *call], timeout=120))
