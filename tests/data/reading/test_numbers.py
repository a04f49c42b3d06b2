import ast
from pathlib import Path


def test_no_pattern_spells_a_code_point_as_an_escape_which_arrow_refuses_under_pandas_3_0():
    sources = (Path(__file__).parents[3] / "decomp_ensemble/data/reading").rglob("*.py")
    nodes = [node for path in sources for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    assert [node.value for node in nodes if isinstance(node, ast.Constant) and "\\u" in str(node.value)] == []
