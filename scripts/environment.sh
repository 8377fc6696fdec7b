# Sourced by the scripts beside it: goes to the checkout, and defines `install` for its .venv.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

if [ ! -x .venv/bin/uv ]; then
  python=${PYTHON:-python3}
  "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
    echo "xrextremes needs Python 3.11 or later. Point PYTHON at one." >&2
    exit 1
  }
  "$python" -m venv .venv
  .venv/bin/python -m pip install --quiet --disable-pip-version-check "uv>=0.7"
fi
export PATH="$PWD/.venv/bin:$PATH"
# uv installs no bytecode, so without a cache each process would spend ten seconds on its imports.
unset PYTHONDONTWRITEBYTECODE

install() {
  uv pip install --quiet --python .venv/bin/python "$@"
}
