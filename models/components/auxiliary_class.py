"""The class that stands for the auxiliaries, when only flags are lost."""

from bayescens.core.design.design import Design
from bayescens.core.plan.flag_auxiliaries import class_regression
from bayescens.core.plan.submodel import Submodel
from bayescens.models.components.priors import PriorChoices
from bayescens.models.components.regression import RegressionComponent


class ClassComponent(RegressionComponent):
    """Its regression on the flag. ``marks`` are the columns that it adds to the table."""

    def __init__(self, design: Design, submodel: Submodel, choices: PriorChoices) -> None:
        regression, self.marks = class_regression(design, submodel)
        name, table = regression.response.column, design.table.replace(self.marks)
        super().__init__(regression, table, choices, (name,), submodel.key, owner=submodel.key)
        self.variables = (*regression.variables, name)
