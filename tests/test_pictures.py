"""Every picture comes as PNG and as PDF."""

from adr.envs.task import make_task
from adr.evaluation import plots
from adr.evaluation.folder import EvaluationFolder
from adr.experiment.problems import published_problem


def test_a_picture_comes_as_a_pdf_with_fonts_that_publishers_take(tmp_path):
    figure, _ = plots.grid(1, size=(3.4, 1.7))
    plots.save(figure, tmp_path / "episode.png")
    assert {path.name for path in tmp_path.iterdir()} == {"episode.png", "episode.pdf"}
    pdf = (tmp_path / "episode.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 244.8 144 ]" in pdf and b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_an_earlier_evaluation_leaves_no_pdf_behind(tmp_path):
    for name in ("results.csv", "margins.png", "margins.pdf", "my_paper.pdf"):
        (tmp_path / name).touch()
    EvaluationFolder(tmp_path, make_task(published_problem("rigid"))).file("episodes.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["my_paper.pdf"]
