"""The second search: each site that has no pick of an event is searched where and when its wave must be."""

from streamproc.runners.network.search.history import SearchHistory
from streamproc.runners.network.search.outcomes import SEARCHES, Outcome, Searched, outcome_rows
from streamproc.runners.network.search.second_search import SecondSearch
from streamproc.runners.network.search.site_folder import SiteFolder

__all__ = ["SEARCHES", "Outcome", "SearchHistory", "Searched", "SecondSearch", "SiteFolder", "outcome_rows"]
