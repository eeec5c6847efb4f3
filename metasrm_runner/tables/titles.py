"""What the title of a column suggests about its contents, by the words that people usually use."""

import re
from collections.abc import Sequence

from metasrm_runner.tables.names import folded

# The words for each thing that a column may hold. A title may also be the plural of one,
# or one with "id" or "name" after it.
_NOUNS = {
    "task": "task dataset dataname data problem set instance game env environment site loc "
    "location experiment campaign user respondent year test",
    "arm": "arm model algorithm algo method framework classifier estimator learner solver agent "
    "system variant treatment variety gen genotype cultivar config configuration pipeline prompt",
    "reward": "reward score accuracy acc yield result value loss error rmse auc f1 return runtime",
    "successes": "successes conversions clicks wins purchases signups orders correct hits",
    "trials": "trials visitors impressions views sessions attempts sent samples n total",
    "block": "block day date week month plate batch fold rep replicate session period",
    "step": "step epoch globalstep timestep checkpoint",
    "status": "status state runstatus trialstate outcome success successful succeeded ok completed "
    "finished converged solved",
}
# For these the plural does not count, since "days" and "steps" are usually what was measured.
_NEVER_PLURAL = ("block", "step")
_COUNTER = "(fold|seed|run|repeat|repetition|rep|resample|replicate|trial|split|cv)"
_NAMING_WORDS = {"id", "name", "no", "number", "index", "idx", "key", "code"}
_LOWER_IS_BETTER = (
    "loss logloss nll error errors err rmse rmsle mse mae mape smape crps perplexity ppl wer "
    "regret rank cost time runtime duration seconds latency"
)
_HIGHER_IS_BETTER = "reward score accuracy acc yield auc f1 return precision recall bleu r2 revenue"
_SUMMARIES = ("total", "sum", "mean", "average", "grandtotal")


def sounds_like(thing: str, title: str) -> bool:
    """Return whether a title is a usual word for a thing, as "dataset" is for "task"."""
    endings = "id|name" if thing in _NEVER_PLURAL else "id|name|s"
    word = folded(title)
    stem = re.sub(rf"(?<=.)({endings})$", "", word)
    nouns = _NOUNS[thing].split()
    return word in nouns or stem in nouns


def is_a_condition(title: str) -> bool:
    """Return whether a title is a usual word for a block, a step or a status."""
    return any(sounds_like(thing, title) for thing in ("block", "step", "status"))


def is_counter(title: str) -> bool:
    """Return whether a title is that of a column which numbers repeats, such as fold or seed."""
    if folded(title) == "cv":  # by itself, this is a cultivar or a coefficient of variation
        return False
    return re.fullmatch(f"{_COUNTER}|id", folded(title)) is not None


def is_summary(title: str) -> bool:
    """Return whether a title or a name suggests a sum or an average of the others."""
    return folded(title) in _SUMMARIES


def suggests_names(title: str) -> bool:
    """Return whether a title suggests that its column holds names or ids, and no measurements."""
    return sounds_like("task", title) or not _NAMING_WORDS.isdisjoint(_words(title))


def is_loss(title: str) -> bool | None:
    """Return whether lower values are better under this title, or None if it does not say."""
    words = set(_words(title))
    if not words.isdisjoint(_LOWER_IS_BETTER.split()):
        return words.isdisjoint(("neg", "negative"))  # scikit-learn's neg_log_loss is no loss
    if not words.isdisjoint(_HIGHER_IS_BETTER.split()):
        return False
    return None


def is_metric(title: str) -> bool:
    """Return whether a title names a usual metric, such as val_loss or accuracy."""
    return is_loss(title) is not None


def are_numbered_repeats(titles: Sequence[str]) -> bool:
    """Return whether there are several titles, all like fold1 and fold2."""
    pattern = rf"{_COUNTER}[-.#]?\d+(\D.*)?"
    return len(titles) > 1 and all(re.fullmatch(pattern, folded(title)) for title in titles)


def are_consecutive_numbers(titles: Sequence[str]) -> bool:
    """Return whether there are several titles, which count up from 0 or from 1."""
    if len(titles) < 2 or titles[0] not in ("0", "1"):
        return False
    first = int(titles[0])
    return all(title == str(first + index) for index, title in enumerate(titles))


def _words(title: str) -> list[str]:
    """Return a title's words in lower case, also where it is written in camelCase."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", title)
    return re.findall(r"[a-z]+\d?", spaced.lower())
