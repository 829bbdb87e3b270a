from typing import Any
from glmm_pb.data.studies import Studies
from glmm_pb.data.kinds import KINDS
Source = Any
def read_studies(s):
    if isinstance(s, Studies): return s
    for k,v in KINDS.items():
        if all(c in s for c in v.columns):
            n=len(s[v.columns[0]])
            return Studies(k, tuple(map(str,range(n))), tuple(tuple(map(float,s[c])) for c in v.columns))
