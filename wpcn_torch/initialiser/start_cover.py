"""How much of the warm start's jamming the real leakage blocks need."""

from wpcn_torch.engines.protocol import Real
from wpcn_torch.linalg.blocks import combine, eliminate, inner_product, invert, longest_step
from wpcn_torch.runtime.compiled import inner
from wpcn_torch.sdp.cones import SIZE, Cones, evaluate_block
from wpcn_torch.sdp.newton import Work

_EVEN_SHARES = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0)  # of even jamming in the mix


@inner
def mix_to_cover(cones: Cones, users: int, beams: Real, jamming: Real, even: Real, scale: float, work: Work) -> float:
    """Mix `jamming` with `scale` times `even`, which costs the same. Returns the least multiple that hides the beams.

    Leaves the beams' blocks in `work.block_step` and the mix's in `work.block`.
    """
    for k in range(users):
        evaluate_block(cones, k, beams, work.block_step[k], work.scratch)
        evaluate_block(cones, k, jamming, work.block[k], work.scratch)
        evaluate_block(cones, k, even, work.inverse[k], work.scratch)
    best_share, best_step, mix = 1.0, 0.0, work.scratch[1]
    for share in _EVEN_SHARES:
        step = 3.0
        for k in range(users):
            size = cones.layout[k, SIZE]
            combine(work.block[k], -share, work.block[k], mix, size)
            combine(mix, share * scale, work.inverse[k], mix, size)
            combine(mix, best_step, work.block_step[k], work.scratch[0], size)
            if not eliminate(work.scratch[0], size):
                step = 0.0
                break
            step = longest_step(mix, work.block_step[k], size, step, 8, work.scratch[0])
        if step > best_step:
            best_share, best_step = share, step
        elif best_step > 0.0:
            break
    for i in range(len(jamming)):
        jamming[i] += best_share * (scale * even[i] - jamming[i])
    for k in range(users):
        evaluate_block(cones, k, jamming, work.block[k], work.scratch)
    return 1.0 / best_step


@inner
def central_level(cones: Cones, users: int, least: float, barrier: float, work: Work) -> float:
    """The multiple of the jamming at which its cost, taken as one, balances the barrier of the leakage blocks."""
    excess = 2.0 * barrier
    for _ in range(3):
        pull = 0.0
        for k in range(users):
            size, block = cones.layout[k, SIZE], work.scratch[2]
            combine(work.block_step[k], least + excess, work.block[k], block, size)
            invert(block, work.inverse[k], size, work.scratch[0], work.scratch[1])
            pull -= inner_product(work.inverse[k], work.block_step[k], size)
        excess *= barrier * pull / (least + excess)
    return least + max(excess, 0.0)


@inner
def is_inside(cones: Cones, x: Real, work: Work) -> bool:
    for b in range(len(work.block)):
        evaluate_block(cones, b, x, work.block[b], work.scratch)
        if not eliminate(work.block[b], cones.layout[b, SIZE]):
            return False
    return True
