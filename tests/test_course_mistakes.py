"""The mistakes that students make, worked in each lesson's own variables, and what the checks reply.

A mistake is an expression for the wrong answer, and some words of the reply. It is evaluated just after the
exercise's solution has run. `edited(old, new)` is the answer of that solution with one piece replaced.
"""

import ast
import functools
import re
import tempfile

import matplotlib.pyplot as plt
import nbformat
import pytest

import smilesnb as sm
from smilesnb.datasets._download import cached_states
from tools.refresh_notebooks import LESSONS, solutions

DISPLAYS = re.compile(r"sm\.(plot|explore|apps)|interactive|\w+_(app|lab)\(")
RULE = "accept(log_p[proposal], log_p[day], rng.random())"
MISTAKES = {
    # 1. SIR and R
    "final-size-with-overshoot": {
        "1 - 1 / 2.5": "peaks",
        "final_size(sir(2.5, gamma=0.38))": "one-day steps",
        "1 - textbook(2.5)": "escape",
        "100 * textbook(2.5)": "percentage",
    },
    "early-r0-with-longer-infections": {
        "early": "γ = 0.38",
        "fit.segments['r0'].iloc[1]": "first row",
        """edited('["1918-10-16"]', '[]')""": "change_points",
    },
    "coverage-of-r0": {"answer / 20": "not a share", "20 - answer": "number that miss"},
    "herd-immunity-threshold": {"1 / 4": "stay susceptible", "textbook(4)": "final size", "75": "percentage"},
    # 1b. Bayes' rule
    "infected-given-a-positive-test": {
        "0.9": "the reverse",
        "0.9 / (0.9 + 0.05)": "leaves out the prior",
        "0.02 * 0.9": "Now divide",
        "0.02 * 0.9 / 0.05": "any positive test",
        "0.02 * 0.9 + 0.98 * 0.05": "bottom of the fraction",
        "27": "percentage",
    },
    "likelihood-ratio": {
        "likelihood(1, infected) / likelihood(2, infected)": "upside down",
        "np.log(answer)": "log of the ratio",
        "(posterior[grid == 2] / posterior[grid == 1]).item()": "includes the prior",
    },
    "upper-end-of-an-80-interval": {
        "quantile(posterior, 0.8)": "two ends",
        "quantile(posterior, 0.1)": "lower end",
        "quantile(posterior, 0.975)": "95% interval",
    },
    "updating-with-more-cases": {
        "update(prior, more)[grid > 1].sum()": "only the five",
        "posterior[grid > 1].sum()": "new cases are missing",
        "update(posterior, np.append(infected, more))[grid > 1].sum()": "counted twice",
        "in_turn[grid <= 1].sum()": "not above 1",
    },
    # 2. Change points and priors
    "changes-that-jointsir-confirms": {"len(fit.change_points)": "April"},
    "prior-mean-of-changes": {
        "0.05 * 107": "good guess",
        "(table['posterior'] * table.index).sum()": "mean of the posterior",
        "table['prior'].mean()": "Multiply each number",
    },
    "price-of-a-large-sigma2": {"0": "false alarms", "3": "how many there are"},
    # 3. MCMC and diagnostics
    "metropolis-acceptance": {
        "acceptance(lambda new, old, u: u < np.exp(old - new))": "upside down",
        "acceptance(lambda new, old, u: u > np.exp(new - old))": "inequality is reversed",
        "acceptance(lambda new, old, u: u < new / old)": "divided the logs",
        "acceptance(lambda new, old, u: u < min(1, old / new))": "divided the logs",
        "acceptance(lambda new, old, u: u > new / old)": "divided the logs",
        "acceptance(lambda new, old, u: u < np.exp(new / old))": "subtract the logs",
        "acceptance(lambda new, old, u: u < new - old)": "log of the ratio",
        "acceptance(lambda new, old, u: np.log(u) < np.exp(new - old))": "same scale",
        "acceptance(lambda new, old, u: new > old)": "only goes uphill",
        "acceptance(lambda new, old, u: u < np.exp(new))": "probability alone",
        "acceptance(lambda new, old, u: u < new)": "accepts nothing",
        "acceptance(lambda new, old, u: True)": "accepts everything",
        "acceptance(lambda new, old, u: np.log(u) < new - old)": "Right.",
    },
    "metropolis-sampler": {
        f"edited('{RULE}', 'accept(log_p[day], log_p[proposal], rng.random())')": "upside down",
        f"edited('{RULE}', 'rng.random() > np.exp(log_p[proposal] - log_p[day])')": "inequality",
        f"edited('{RULE}', 'rng.random() < log_p[proposal] / log_p[day]')": "divide",
        f"edited('{RULE}', 'rng.random() < np.exp(log_p[proposal] / log_p[day])')": "divide",
        f"edited('{RULE}', 'rng.random() < log_p[proposal] - log_p[day]')": "only goes uphill",
        f"edited('{RULE}', 'log_p[proposal] > log_p[day]')": "only goes uphill",
        f"edited('{RULE}', 'True')": "accepts nearly everything",
        "edited('chain.append(day)', '    chain.append(day)')": "Append on every step",
        "edited('chain.append(day)', 'chain.append(proposal)')": "not the proposal",
        "edited('seed=1', 'seed=2')": "Right.",
    },
    "rows-that-fail-r-hat": {"(good.diagnostics['r_hat'] > 1.05).sum()": "every row"},
    "changes-of-a-poisson-model": {"len(poisson.segments)": "segments"},
    "probability-of-four-changes": {
        "short.change_point_count.loc[4, 'posterior']": "converged",
        "good.change_point_count.loc[4, 'prior']": "'posterior'",
    },
    # 4. Reproducing the paper
    "californias-second-change": {"dates.iloc[0]": "first change", "published['California'][1]": "published"},
    "floridas-error-on-published-dates": {"8.9": "published error", "answer / 100": "per cent"},
    "states-where-the-baseline-wins": {"(baseline < errors['BayesSMILES, ours']).sum()": "the paper's"},
    # 4b. The renewal equation
    "rt-on-paper": {
        "42 / (0.5 * 10 + 0.3 * 20 + 0.2 * 40)": "in reverse",
        "42 / 40": "Thursday over Wednesday",
        "42 / (0.5 * 42 + 0.3 * 40 + 0.2 * 20)": "not yet infectious",
        "42 / (10 + 20 + 40)": "Weight the earlier days",
        "infectiousness / 42": "upside down",
        "infectiousness": "total infectiousness",
    },
    "rt-from-r0": {
        "3 * (1 - 0.2 - 0.4)": "multiply",
        "3 * 0.2 * 0.4": "shares that remain",
        "3 * 0.8 * 0.4": "not to 40%",
        "3 * 0.8": "not for the fewer contacts",
        "3 * 0.6": "not for immunity",
    },
    "rt-with-a-longer-interval": {"cori(infections, w)['mean']['2020-04-10']": "true generation interval"},
    "price-of-a-long-window": {
        "edited('window=21', 'window=7')": "seven days",
        "edited('noisy', 'infections')": "from the infections",
    },
    # 5. Your own data
    "setting-for-ambiguous-dates": {"'dayfirst=True'": "only the name"},
    "change-in-weekly-reports": {"edited('== 4', '< 7')": "daily reports"},
    "r-after-testing-doubles": {"edited('*= 2', '*= 1')": "doubled counts"},
    # 6. Controls and placebos
    "ratio-on-a-placebo-date": {
        "1.0": "without controls",
        "invented.reproduction.loc['after', 'mean']": "row 'ratio'",
    },
    "closure-without-controls": {
        "closure.reproduction.loc['ratio to controls', 'mean']": "Leave them out",
        "alone.reproduction.loc['ratio', 'mean']": "posters",
    },
    "controls-that-were-treated": {
        "edited('region(cut', 'region(wave')": "had no closure",
        "hidden.reproduction.loc['ratio', 'mean']": "own ratio",
    },
    "cases-averted-by-span": {
        "6 / 2": "how much longer",
        "1 / answer": "other way",
        "edited('controls=controls, ', '')": "controls",
    },
    # 7. Comparing methods
    "ari-with-a-false-change": {
        "sm.summaries.agreement(['2020-05-20'], ['2020-05-23'], texas.dates)['ari']": "three days late",
        "sm.summaries.agreement(['2020-05-20'], ['2020-06-10'], texas.dates)['ari']": "three weeks late",
        "sm.summaries.agreement(['2020-05-20'], ['2020-06-20'], texas.dates)['ari']": "both dates",
    },
    "ari-of-two-settings": {"pair.agreement_matrix('ari').iloc[0, 0]": "with itself"},
    "method-that-needs-more-days": {"brief.failures": "text in quotes", "'csas'": "Right."},
    # 8. The atlas
    "highest-r-in-june": {
        "'ID'": "full name",
        "spring.reproduction.loc['2020-06-25'].max()": "text in quotes",
    },
    "changes-by-chance": {"0": "None of them truly", "null.periods['changed'].iloc[1]": "second period"},
    "periods-without-trimming": {"len(spring.periods)": "with the trimming"},
    # 9. Why reports mislead
    "date-with-a-wrong-delay": {"fit.change_points['date'].iloc[0]": "true date", "'2020-04-11'": "closer"},
    "days-until-the-fall-shows": {"7": "reaches above 1", "21": "shorter"},
    "date-without-a-delay": {"edited('fit(infections', 'fit(abrupt.series')": "infections"},
    "r-with-a-quarter-reported": {"1.3 / 4": "not divided by four"},
    "ratio-of-a-change-in-testing": {"change['probability']": "probability"},
    # 10. What we knew on the day
    "days-until-nearly-complete": {
        "wait.mean()": "average wait",
        "np.quantile(wait, 0.975)": "0.95 quantile",
    },
    "interval-score-of-a-miss": {
        "40 * 50": "penalty alone",
        "200 + 50": "40 for each case",
        "200 + 40 * 150": "nearer end",
        "interval_score(300, 900, happened=650)": "wider interval",
    },
    "error-at-two-weeks": {"1 / answer": "other way"},
    "nowcast-after-a-breakdown": {
        "edited('read_vintages(held)', 'read_vintages(cases)')": "without the fault",
        "100 * answer": "percentage",
    },
    "quiet-days-until-it-is-over": {"14": "not yet 95%", "28": "shorter wait"},
}


def run_without_display(source, variables):
    """Run a cell, but not a last line that would only show a figure or an app."""
    cell = ast.parse(source)
    if DISPLAYS.match(ast.unparse(cell.body[-1])):
        cell.body.pop()
    exec(compile(cell, "cell", "exec"), variables)


def edited(solution, variables, old, new):
    assert old in solution
    scratch = dict(variables)
    exec(solution.replace(old, new), scratch)
    return scratch["answer"]


def test_every_exercise_has_mistakes():
    assert set(MISTAKES) == set(sm.course._exercises())


@pytest.mark.long
@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_check_names_the_mistake_that_was_made(path, capsys, monkeypatch, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    if any("load_state" in cell.source for cell in notebook.cells) and cached_states() is None:
        pytest.skip("needs us-states.csv")
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    variables = {}
    wrong_replies = []
    with plt.rc_context():
        for cell in notebook.cells:
            if cell.cell_type == "code":
                run_without_display(cell.source, variables)
    for _, solution in solutions(notebook):
        [name] = re.findall(r'course\.check\("(.+?)"', solution["code"])
        exec(solution["code"], variables)
        variables["edited"] = functools.partial(edited, solution["code"], variables)
        for mistake, words in MISTAKES[name].items():
            answer = eval(mistake, variables)
            capsys.readouterr()
            sm.course.check(name, answer)
            reply = capsys.readouterr().out
            if words not in reply:
                wrong_replies.append(f"{name}: {mistake} gives {answer}, and the reply is: {reply}")
    assert not wrong_replies, "".join(wrong_replies)
