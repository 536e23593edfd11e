"""Install a wheel, and then the git URL, outside the checkout, and run the demo from each."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def main(folder):
    def run(*command):
        return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout

    run(sys.executable, "-m", "venv", "venv")
    pip, command = (folder / "venv" / "bin" / name for name in ("pip", "bayes-mrct"))
    run(pip, "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ROOT)
    for number, source in enumerate([*folder.glob("*.whl"), f"git+{ROOT.as_uri()}"]):
        run(pip, "install", "--quiet", source)
        results = json.loads(run(command, "demo", "--json", "--out", str(number)))
        assert len(results["regions"]) == 4
        assert not results["left_out"]
        assert (folder / str(number) / "report.html").exists()
        print(f"Python {results['provenance']['versions']['python']}: {source} runs the demo")
        run(pip, "uninstall", "--quiet", "--yes", "bayes-mrct")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
