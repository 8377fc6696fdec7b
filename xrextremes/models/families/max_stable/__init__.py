"""Smith and Brown-Resnick processes censored at a threshold (Raillard, Ailliot and Yao)."""
