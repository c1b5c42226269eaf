"""Speed of the secondary control, and its agreement with an independent nonlinear solve."""

import statistics
import sys
import time
from collections import Counter
from pathlib import Path

from robustctl.hvdc import share_power
from robustctl.studies import load_dc_grid

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from dc_reference import nonlinear_solve, random_grid


def speed() -> None:
    grids = {
        "5 terminals (mtdc5)": load_dc_grid("mtdc5"),
        "50 terminals, radial": random_grid(1, 50),
        "50 terminals, 15 loops": random_grid(1, 50, loops=15),
        "200 terminals, 40 loops": random_grid(1, 200, loops=40),
    }
    share_power(grids["5 terminals (mtdc5)"])  # loads the libraries
    print("CPU time of share_power, median of 5")
    for name, grid in grids.items():
        seconds = []
        for _ in range(5):
            start = time.process_time()
            result = share_power(grid)
            seconds.append(time.process_time() - start)
        print(f"  {name:26}{statistics.median(seconds):7.3f} s   relaxation {result.relaxation}")


def agreement(count: int = 100) -> None:
    outcomes, worst = Counter(), 0.0
    for seed in range(count):
        grid = random_grid(seed, 4 + seed % 7, loops=seed // 2 % 4, tight=seed % 5 < 3, costs=seed % 7 < 2)
        result, reference = share_power(grid), nonlinear_solve(grid)
        outcomes[result.status, result.relaxation, "a solution" if reference else "none"] += 1
        if result.relaxation == "exact" and reference:
            worst = max(worst, abs(result.flow.loss_mw / reference[0] - 1))
    print(f"{count} random grids of 4 to 10 terminals, with 0 to 3 loops")
    for (status, relaxation, found), times in outcomes.most_common():
        print(f"  {times:4} {status}, relaxation {relaxation}; SLSQP finds {found}")
    print(f"  Largest difference in losses where exact: {100 * worst:.2g} %")


if __name__ == "__main__":
    speed()
    agreement()
