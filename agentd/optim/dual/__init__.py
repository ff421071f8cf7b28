"""Consensus on the multiplier ν of Σ Eᵢxᵢ = q: what `columns` and `coupled` share."""
