"""Study files: their schema, their series, and the arrays they become."""

from mgjax.study.loading.standalone import read_series
from mgjax.study.study import Study, build_study, load_study

__all__ = ["Study", "build_study", "load_study", "read_series"]
