"""Every case of the five published studies: the claim, the published method's figure, and jgeo's best."""

import subprocess
import sys

CASES = {
    "A": ["two_blocks", "dome", "potash", "coupled"],
    "B": ["two_cubes"],
    "C": ["four_bodies", "recipe_in_the_field"],
    "D": ["gardner"],
    "E": ["buried_blocks"],
}


def main() -> None:
    letters = [word.upper() for word in sys.argv[1:]] or list(CASES)
    if unknown := set(letters) - set(CASES):
        sys.exit(f"there is no study {unknown.pop()}; give some of {' '.join(CASES)}, or none for all")
    names = [name for letter in letters for name in CASES[letter]]
    sys.exit(subprocess.call([sys.executable, "-m", "experiments", *names]))


if __name__ == "__main__":
    main()
