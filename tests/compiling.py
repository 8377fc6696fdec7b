"""Compile the recipes' kernels once, half in each of two processes: `python -m tests.compiling`.

Without this, each of pytest's workers would meet a cold cache and compile nearly all of them.
"""

from concurrent.futures import ProcessPoolExecutor

from tests import recipes

# The halves take about as long. Where they share a slow kernel, the second needs it much later.
HALVES = (
    ("gev", "pwm", "r_largest", "gpd", "posterior", "smooth", "regional", "durations"),
    ("trend", "proportional", "directional", "max_stable", "idf"),
)


def run(names):
    for name in names:
        recipes.RECIPES[name].all(recipes.source())


if __name__ == "__main__":
    with ProcessPoolExecutor(len(HALVES)) as pool:
        list(pool.map(run, HALVES))
