"""Turn pip's installation report into a constraints file: `pin_versions.py REPORT.json constraints.txt`."""

import json
import sys
from pathlib import Path


def main(report: str, constraints: str) -> None:
    packages = [item["metadata"] for item in json.loads(Path(report).read_bytes())["install"]]
    pins = sorted(f"{p['name'].lower()}=={p['version']}" for p in packages if p["name"] != "logucb")
    header = "# The versions that make and CI install. `make constraints` writes this file."
    Path(constraints).write_text("\n".join([header, *pins, ""]))


if __name__ == "__main__":
    main(*sys.argv[1:])
