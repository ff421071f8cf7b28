"""A deployment in words, as `split` and `check` print it."""

from agentd.config.graph import diameter, shape_of
from agentd.config.topology import Graph, Problem
from agentd.deploy.survey import Agreement
from agentd.text import counted


def describe_graph(graph: Graph) -> str:
    if len(graph) == 1:
        return "1 node, alone"
    degrees = [len(near) for near in graph.values()]
    least, most = min(degrees), max(degrees)
    shape = shape_of(graph)
    return (
        f"{counted(len(graph), 'node')}, {counted(sum(degrees) // 2, 'link')}"
        f"{f' ({shape})' if shape else ''}, "
        f"{f'{least} to ' if least < most else ''}{counted(most, 'neighbour')} each, "
        f"at most {counted(diameter(graph), 'hop')} apart"
    )


def describe_problem(problem: Problem) -> str:
    if problem.kind == "coupled":
        return f"coupled by {counted(len(problem.constraints), 'constraint')}"
    terms = [f"split by {problem.kind}", f"{problem.loss} loss"]
    terms += [f"target {problem.target}"] if problem.target else []
    weights = {"l1": problem.l1, "l2": problem.l2, "holdout": problem.holdout}
    return ", ".join(terms + [f"{name} {value:g}" for name, value in weights.items() if value])


def describe_data(problem: Problem, agreement: Agreement) -> str:
    if problem.kind == "coupled":
        return counted(agreement.rows, "variable")
    size = f"{counted(agreement.rows, 'row')}, {counted(len(agreement.features), 'feature')}"
    if agreement.labels is None:
        return size
    return f"{size}; the positive class is {agreement.labels[1]}, against {agreement.labels[0]}"
