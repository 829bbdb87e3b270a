"""The sum of the studies' log f, each at a mean of its own, from a few values of each."""

from glmm_pb.kernels.jit import entry
from glmm_pb.support.arrays import Array


@entry
def add_shifted(
    known: Array, first: Array, step: Array, theta: Array, shifts: Array, total: Array
) -> None:
    """Add to total[line, node, k] each study's log f at theta[line, node] + shifts[study, k].

    known[line, knot, study] holds log f and its slope at first + knot * step, both [line, study].
    """
    lines, knots, studies, _ = known.shape
    for line in range(lines):
        for i in range(studies):
            width = step[line, i]
            for node in range(theta.shape[1]):
                for k in range(shifts.shape[1]):
                    at = (theta[line, node] + shifts[i, k] - first[line, i]) / width
                    knot = min(max(int(at), 0), knots - 2)
                    s = at - knot
                    start = known[line, knot, i, 0]
                    change = known[line, knot + 1, i, 0] - start
                    leaving = known[line, knot, i, 1] * width - change
                    arriving = known[line, knot + 1, i, 1] * width - change
                    # log f is concave. So is the cubic, if neither of these is over twice the
                    # other. It would otherwise soar beside a mean at which a risk reaches 1.
                    most = 2.0 * min(abs(leaving), abs(arriving))
                    leaving = min(max(leaving, -most), most)
                    arriving = min(max(arriving, -most), most)
                    bend = (1.0 - s) * ((1.0 - s) * leaving - s * arriving)
                    total[line, node, k] += start + s * (change + bend)
