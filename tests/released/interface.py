"""The public names, arguments and flags of the jgeo that is imported. As a script, it prints them."""

import importlib
import inspect

MODULES = ("jgeo", "jgeo.io", "jgeo.plot", "jgeo.processing", "jgeo.studies", "jgeo.synthetic")


def arguments(function):
    """Names in order; those that can only be given by keyword are marked "=", and required ones "!"."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [
        p for p in found if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL) and p.name not in ("self", "cls")
    ]
    return [p.name + "=" * (p.kind == p.KEYWORD_ONLY) + "!" * (p.default is p.empty) for p in named]


def interface():
    from jgeo.cli import _parser

    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isabstract(thing):
                found[f"{module.__name__}.{name}"] = []
            else:
                found[f"{module.__name__}.{name}"] = arguments(
                    thing.__init__ if inspect.isclass(thing) else thing
                )

    def visit(words, parser):
        found[words] = [f"{flag}=" for action in parser._actions for flag in action.option_strings]
        for action in parser._actions:
            for word, command in action.choices.items() if isinstance(action.choices, dict) else ():
                visit(f"{words}:{word}", command)

    visit("command", _parser())
    return found


if __name__ == "__main__":
    print("\n".join(" ".join([name, *names]) for name, names in interface().items()))
