"""The former name of `Evaluator`, which cli/demo.py still imports."""

from .evaluator import Evaluator as Referee

__all__ = ["Referee"]
