"""The capacity watch: a site's power over what its references lead one to expect.

After He and Sheng (2026). docs/capacity.md gives the method and where it departs from theirs.
"""
