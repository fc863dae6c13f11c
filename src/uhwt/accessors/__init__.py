"""``ds.uhwt`` and ``mesh.uhwt``: their registration, signatures and documentation."""
