"""Generate the Python stubs in service/logucb/v1 from protos/, or check that they are current."""

import argparse
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROTOS = ROOT / "protos"
PACKAGES = ROOT / "service"


def generate() -> dict[Path, bytes]:
    """Each stub's path and what it should hold."""
    plugins = Path(sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "grpc_tools.protoc", f"--proto_path={PROTOS}"]
        command += [f"--python_out={folder}", f"--grpc_python_out={folder}"]
        for name in ("mypy", "mypy_grpc"):
            command += [f"--plugin={plugins / f'protoc-gen-{name}'}", f"--{name}_out=quiet:{folder}"]
        subprocess.run([*command, *map(str, sorted(PROTOS.rglob("*.proto")))], check=True)
        return {
            PACKAGES / path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*.py*")
        }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; exit 1 if a stub is stale")
    check = parser.parse_args().check
    stale = {
        path: text for path, text in generate().items() if not path.exists() or path.read_bytes() != text
    }
    for path, text in stale.items():
        if check:
            print(f"{path.relative_to(ROOT)} is stale; run python scripts/generate_stubs.py", file=sys.stderr)
        else:
            path.write_bytes(text)
    return int(check and bool(stale))


if __name__ == "__main__":
    sys.exit(main())
