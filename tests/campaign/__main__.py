"""Run a range of seeds. Prints each finding, then a table; fails if any answer is wrong without a warning."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tqdm import tqdm

from tests.campaign.trials import examine, kind
from tests.campaign.verdicts import SLOW, VERDICTS

FINDINGS = ("SILENT WRONG", "warned, estimate too low", "refused", "exception")
PREAMBLE = "import fluidlib as fl; from math import inf; from tests.campaign.trials import draw, examine"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.campaign", description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("stop", type=int, nargs="?", default=2000, help="one past the last seed")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--all", action="store_true", help="print every answer that is not plainly right")
    options = parser.parse_args()
    seeds, counts, columns = range(options.first, options.stop), Counter(), (*VERDICTS, f"over {SLOW} s")
    shown = VERDICTS[1:] if options.all else FINDINGS
    print(f"Reproducers need: {PREAMBLE}\n")
    with ProcessPoolExecutor(options.processes) as pool:
        for seed, answers in zip(tqdm(seeds, unit=" models", mininterval=1), pool.map(examine, seeds)):
            for law, verdict, seconds, detail, reproducer in answers:
                for row in law, "all":
                    counts[row, verdict] += 1
                    counts[row, columns[-1]] += seconds > SLOW
                if verdict in shown or seconds > SLOW:
                    tqdm.write(
                        f"{verdict} | {seed} {kind(seed)} | {law} | {seconds:.1f} s | {detail} | {reproducer}"
                    )
                    sys.stdout.flush()
    print(f"\n{len(seeds)} models\n\n| Law | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for row in *sorted({row for row, _ in counts} - {"all"}), "all":
        print(f"| {row} | {' | '.join(str(counts[row, column]) for column in columns)} |")
    return int(counts["all", "SILENT WRONG"] > 0)


if __name__ == "__main__":
    sys.exit(main())
