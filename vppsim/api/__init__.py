"""The jobs and studies as users call them.

`jobs/` and `studies/` return plain records, and `report/` draws pages from those. This room joins the two:
its functions write `report.html` beside the results, and return results that can draw themselves.
"""
