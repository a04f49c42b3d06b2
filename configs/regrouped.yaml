# A recipe common in forecasting papers: CEEMDAN, merged into three groups by entropy, and VMD of the fastest group.
method: ceemdan
decomposition: {n_imfs: 5, groups: 3, group_by: sample_entropy, again: vmd, again_imfs: 3}
