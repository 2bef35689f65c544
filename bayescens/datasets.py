"""Data sets that come with the package."""

from importlib.resources import files

import pandas as pd

__all__ = ["doctor_visits", "influenza", "nhanes"]


def doctor_visits() -> pd.DataFrame:
    """Return yearly outpatient visits to a doctor in the RAND Health Insurance Experiment.

    The data were collected by the RAND Corporation and are in the public domain. This extract is
    that of Cameron and Trivedi (2005), as statsmodels carries it. Nothing in it is censored.

    Returns
    -------
    pandas.DataFrame
        20,190 person-years, with the columns

        - ``visits``: the number of visits;
        - ``log_coinsurance``: log(1 + the percentage of costs that the patient paid);
        - ``deductible``: 1 on the plan with an individual deductible;
        - ``limitation``: 1 with a physical limitation (a few values are imputed fractions);
        - ``diseases``: an index of chronic diseases;
        - ``health``: self-rated as excellent, good, fair or poor.
    """
    with files("bayescens.data").joinpath("doctor_visits.csv.gz").open("rb") as file:
        frame = pd.read_csv(file, compression="gzip")
    frame["health"] = pd.Categorical(frame["health"], ["excellent", "good", "fair", "poor"])
    return frame


def influenza() -> pd.DataFrame:
    """Return the totals of an influenza vaccine study in Temple-Belton, Texas, in 2000-01.

    They are from Halloran and others (2003), as given in Table 3 of Qi and Sun (2014).

    Returns
    -------
    pandas.DataFrame
        Six groups, for `Model.from_totals`, with the columns

        - ``age``: in years, with 10-18 as the reference;
        - ``vaccine``: 1 for the live attenuated vaccine;
        - ``children``: the number followed for one season;
        - ``visits``: their medically attended acute respiratory illnesses;
        - ``cultured``: how many of those were cultured;
        - ``positive``: how many of the cultures showed influenza.
    """
    with files("bayescens.data").joinpath("influenza.csv").open("rb") as file:
        frame = pd.read_csv(file)
    frame["age"] = pd.Categorical(frame["age"], ["10-18", "1.5-4", "5-9"])
    return frame


def nhanes() -> pd.DataFrame:
    """Return people aged 60 or more from NHANES 2017-18, with the gaps that the survey has.

    The National Health and Nutrition Examination Survey is run by the US National Center for
    Health Statistics, and its data are in the public domain. This extract lacks the survey's
    weights and design, so it describes these people and not the US population.

    Returns
    -------
    pandas.DataFrame
        2,017 people, with the columns

        - ``difficulty``: 1 with serious difficulty in walking or climbing stairs;
        - ``age``: in years, where 80 stands for 80 or more;
        - ``sex``: female or male;
        - ``waist``: its circumference in cm, with gaps;
        - ``income``: the family's, over the poverty line, where 5 stands for 5 or more; with gaps;
        - ``sbp``: the first reading of systolic blood pressure in mmHg, with gaps;
        - ``smoked``: 1 after at least 100 cigarettes in a lifetime;
        - ``active``: 1 with moderate sport or exercise in a typical week.
    """
    with files("bayescens.data").joinpath("nhanes.csv.gz").open("rb") as file:
        frame = pd.read_csv(file, compression="gzip")
    frame["sex"] = pd.Categorical(frame["sex"], ["female", "male"])
    return frame
