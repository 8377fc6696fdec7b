"""Pieces of a computation on disk."""

import ast

import numpy as np

from xrextremes.core.checkpoints import load_arrays, save_arrays


def test_a_header_is_parsed_again_after_a_clash_of_threads(tmp_path, monkeypatch):
    save_arrays(tmp_path / "tile.npz", {"status": np.arange(3)})

    def clash(text):
        monkeypatch.undo()
        clashes.append(text)
        raise SystemError("AST constructor recursion depth mismatch")

    clashes = []
    monkeypatch.setattr(ast, "literal_eval", clash)
    assert load_arrays(tmp_path / "tile.npz")["status"].tolist() == [0, 1, 2] and clashes
