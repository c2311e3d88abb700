from adr.envs.task import Metric
from adr.evaluation.text_tables import format_table, text_table


def test_labels_stand_left_and_figures_right():
    rows = [{"policy": "best", "held": 0.995, "effort": 12345.6}, {"policy": "pd_tuned+kalman", "held": 1.0}]
    table = format_table(rows, ["policy"], [Metric("held", "Held", is_rate=True), Metric("effort", "Effort (N m s)")])
    assert table.split("\n") == [
        "Policy             Held  Effort (N m s)",
        "best              99.5%          12,346",
        "pd_tuned+kalman  100.0%               -",
    ]


def test_long_cells_stay_whole_and_empty_ones_leave_no_trailing_spaces():
    assert text_table(["Check", "Limit"], [["x" * 200, ""]], 1).split("\n") == ["Check".ljust(202) + "Limit", "x" * 200]
