"""A plan with everything that it needs to be executed."""

from collections.abc import Mapping

from attrs import field, frozen

from popspec.dsl.plan.program import Plan
from popspec.runtime.dataset import Dataset
from popspec.runtime.evaluate import Setting
from popspec.runtime.resources import Resources
from popspec.runtime.tree import Tree


@frozen(eq=False)
class Bound:
    """`plan` has the members that params settle, and any text that `settings` brought."""

    plan: Plan
    data: Dataset
    settings: Mapping[str, Setting] = field(factory=dict)
    resources: Resources = field(factory=Resources)

    @property
    def tree(self) -> Tree:
        return self.data.tree
