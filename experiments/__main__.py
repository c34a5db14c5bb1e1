from experiments.menu import choose

choose("experiments")
