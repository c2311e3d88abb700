"""The user's own names for what the report shows, from `labels=`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from adr.envs.task import Metric
from adr.errors import UserError, unknown
from adr.reporting.variants import Variant

BESIDE = ", beside "  # This joins a classical controller's name to the variant whose problem it flew.


def _value_of(term: str) -> str:
    """Return `ramp` for the term `curriculum=ramp`."""
    return term.split("=", 1)[-1]


def names_of(variant: Variant) -> list[str]:
    """Return the names by which `labels=` may refer to a variant's label, or to a part of it."""
    return [*map(_value_of, variant.terms), *variant.terms, variant.label]


def refuse_merged(texts: Mapping[str, str]) -> None:
    """Refuse new texts under which two different controllers would pass for one."""
    first_names: dict[str, str] = {}
    for name, text in texts.items():
        if (first := first_names.setdefault(text, name)) != name:
            raise UserError(f"labels= gives both '{first}' and '{name}' the text '{text}'. Give them different texts.")


@dataclass(frozen=True)
class Labels:
    texts: Mapping[str, str]

    def check(self, known: Iterable[str]) -> None:
        names = list(dict.fromkeys(known))
        for name in self.texts:
            if name not in names:
                raise unknown("name in labels", name, names, most=15)

    def of(self, name: str) -> str:
        return self.texts.get(name) or name

    def of_controller(self, name: str) -> str:
        """Rename a classical or an evaluated controller. A variant that it flew beside has its new label already."""
        controller, beside, variant = name.partition(BESIDE)
        return self.of(controller) + beside + variant

    def metric(self, metric: Metric) -> Metric:
        return replace(metric, label=self.texts.get(metric.name) or metric.label)

    def _of_variant(self, variant: Variant) -> str:
        terms = [self.texts.get(term, self.texts.get(_value_of(term), term)) for term in variant.terms]
        renamed = ", ".join(term for term in terms if term) if terms != list(variant.terms) else ""
        return self.texts.get(variant.label) or renamed or variant.label

    def variants(self, variants: Sequence[Variant]) -> list[Variant]:
        texts = {variant.label: self._of_variant(variant) for variant in variants}
        refuse_merged(texts)
        return [replace(variant, label=texts[variant.label]) for variant in variants]
