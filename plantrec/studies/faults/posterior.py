"""The posterior over sets of simultaneous faults.

A fault is present with prior odds o, and then adds a normal amount of variance v to its own score. With t
the scores and G their correlations, a set S has the log weight

    sum(log o) - log det(I + V G_SS) / 2 + t_S' (G_SS + V^-1)^-1 t_S / 2.

One small inverse gives the weight of every set that differs from S by one fault. The search follows those
moves from the heaviest sets, until what is left is too light to matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

WINDOW = 12.0  # sets lighter than the best by more than this, in log weight, are not visited
IDLE = 0.1  # a fault that changes the log likelihood by less is invisible, and would only multiply the sets
SPOKEN_FOR = 1.0  # the log Bayes factor that earns a fault its place in an explanation
AT_ONCE = 6  # faults in the best set that are searched jointly
WIDTH = 120  # candidates that are searched jointly
PATCH = 3, 30  # faults and candidates in each part of a region that has more


@dataclass(frozen=True)
class Odds:
    """The search problem. `keys` names the candidates; two that share a key are one fault at two sizes."""

    keys: np.ndarray
    gram: np.ndarray
    scores: np.ndarray
    variances: np.ndarray
    log_odds: np.ndarray


@dataclass(frozen=True)
class Weighed:
    """One part of the plant."""

    keys: np.ndarray
    probabilities: np.ndarray
    sets: list[tuple[tuple[int, ...], float]]  # the heaviest, as keys, with their probabilities
    complete: bool


def weigh(odds: Odds, budget: int) -> list[Weighed]:
    """`budget` is the number of sets that may be visited. For a key in several parts, the last counts."""
    best = climb(odds)
    if best.size <= AT_ONCE and odds.keys.size <= WIDTH:
        return [_search(odds, best, budget)]
    # Each part is searched with the faults of the others taken as given.
    fit = _Fit(odds, best)
    chances = special.expit(fit.gains)
    rest = Weighed(*_by_key(odds.keys, chances[None], np.ones(1)), [], True)
    patches = _patches(odds, fit)
    each = max(budget // max(len(patches), 1), 60)
    return [rest] + [
        _search(fit.given_all_but(own, members), np.flatnonzero(np.isin(members, best[own])), each)
        for own, members in patches
    ]


class _Fit:
    """One set of faults, with the log weight that each candidate adds to it, or to the rest of it."""

    def __init__(self, odds: Odds, chosen: np.ndarray) -> None:
        self.odds, self.chosen = odds, chosen
        rows = odds.gram[chosen]
        self.inverse = np.linalg.inv(rows[:, chosen] + np.diag(1 / odds.variances[chosen]))
        self.mix = self.inverse @ rows
        self.sizes = self.inverse @ odds.scores[chosen]
        self.scores = odds.scores - self.sizes @ rows
        self.left = odds.gram.diagonal() - np.einsum("ij,ij->j", rows, self.mix)
        self.gains = odds.log_odds + evidence_for(self.scores, self.left, odds.variances)
        self.gains[chosen] = odds.log_odds[chosen] + _held(
            self.sizes, self.inverse.diagonal(), odds.variances[chosen]
        )

    def given_all_but(self, own: np.ndarray, members: np.ndarray) -> Odds:
        """The members' problem once the other chosen faults are allowed for."""
        odds, mix = self.odds, self.mix[:, members]
        back = np.linalg.solve(self.inverse[own][:, own], mix[own])
        gram = (
            odds.gram[np.ix_(members, members)]
            - odds.gram[np.ix_(members, self.chosen)] @ mix
            + mix[own].T @ back
        )
        scores = self.scores[members] + self.sizes[own] @ back
        return Odds(odds.keys[members], gram, scores, odds.variances[members], odds.log_odds[members])

    def best_swap(self) -> tuple[float, int, int]:
        """The best gain from a swap, the place of the fault that goes, and the candidate that comes."""
        own = self.inverse.diagonal()[:, None]
        scores, left = self.scores + self.mix * (self.sizes[:, None] / own), self.left + self.mix**2 / own
        gains = (
            self.odds.log_odds
            + evidence_for(scores, left, self.odds.variances)
            - self.gains[self.chosen, None]
        )
        gains[:, self.chosen] = -np.inf
        place, candidate = divmod(int(gains.argmax()), gains.shape[1])
        return float(gains[place, candidate]), place, candidate


def evidence_for(scores: np.ndarray, left: np.ndarray | float, variances: np.ndarray) -> np.ndarray:
    """The log Bayes factor of one more fault, with `left` of its squared signature unexplained."""
    spread = 1 + variances * np.maximum(left, 0.0)
    return (scores**2 * variances / spread - np.log(spread)) / 2


def _held(sizes: np.ndarray, own: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The same for a fault that is in the set, from its fitted size and the variance of that."""
    return (sizes**2 / own - np.log(variances / own)) / 2


def climb(odds: Odds) -> np.ndarray:
    """A good set: add the best fault while any helps, then drop, add and swap while that helps."""
    size = odds.keys.size
    scores, left = odds.scores.copy(), odds.gram.diagonal().copy()
    factor = np.zeros((size, size))
    taken: list[int] = []
    while len(taken) < size:
        gains = odds.log_odds + evidence_for(scores, left, odds.variances)
        gains[taken] = -np.inf
        if gains[new := int(gains.argmax())] <= 0:
            break
        count, root = len(taken), np.sqrt(max(left[new], 0.0) + 1 / odds.variances[new])
        factor[count] = row = (odds.gram[new] - factor[:count, new] @ factor[:count]) / root
        scores, left = scores - row * (scores[new] / root), left - row**2
        taken.append(new)
    chosen = np.array(taken, dtype=np.int64)
    for _ in range(min(30, 2_000_000 // (1 + chosen.size * size)) if taken else 0):
        fit = _Fit(odds, chosen)
        moves = fit.gains.copy()
        moves[chosen] *= -1
        gain, place, candidate = fit.best_swap() if chosen.size else (0.0, 0, 0)
        if max(gain, moves.max()) <= 1e-6:
            break
        flipped = [chosen[place], candidate] if gain > moves.max() else [moves.argmax()]
        chosen = np.setxor1d(chosen, flipped)
    return chosen


def _patches(odds: Odds, fit: _Fit) -> list[tuple[np.ndarray, np.ndarray]]:
    """Disjoint parts: places in the best set, and the candidates that could stand in for those faults."""
    faults, width = PATCH
    own = fit.inverse.diagonal()
    seeds = fit.chosen
    if not seeds.size:  # nothing is likely, but the least unlikely still compete with one another
        return [(seeds, np.flatnonzero(np.isin(odds.keys, odds.keys[np.argsort(-fit.gains)[:WIDTH]])))]
    if seeds.size <= AT_ONCE:
        faults, width = AT_ONCE, WIDTH
    ties = np.abs(fit.inverse) / np.sqrt(np.outer(own, own))
    labels = np.full(seeds.size, -1)
    for place in np.argsort(-fit.gains[seeds]).tolist():
        if labels[place] < 0:
            free = np.flatnonzero((labels < 0) & (ties[place] > (0.15 if seeds.size > AT_ONCE else -1)))
            labels[free[np.argsort(-ties[place, free])[:faults]]] = place
    share = fit.mix**2 / own[:, None]
    likeness = share / (share + np.maximum(fit.left, 0.0) + 1e-3)
    nearest, merit = labels[likeness.argmax(axis=0)], likeness.max(axis=0) + special.expit(fit.gains + 2)
    nearest[seeds], merit[seeds] = labels, np.inf
    keys, key_of = np.unique(odds.keys, return_inverse=True)
    speaker = np.zeros(keys.size, dtype=np.int64)  # a fault's two sizes go where the better of them goes
    speaker[key_of[np.argsort(merit)]] = np.argsort(merit)
    nearest, merit = nearest[speaker[key_of]], merit[speaker[key_of]]
    patches = []
    for label in np.unique(nearest[seeds]).tolist():
        members = np.flatnonzero(nearest == label)
        members = members[merit[members] >= np.sort(merit[members])[-width:][0]]
        patches.append((np.flatnonzero(nearest[seeds] == label), members))
    return patches


def _search(odds: Odds, start: np.ndarray, budget: int) -> Weighed:
    size = odds.keys.size
    marks = np.random.default_rng(0).integers(1, 2**62, size)  # a set is known by the xor of its marks
    batch = np.zeros((1 + bool(start.size), size), dtype=bool)
    batch[-1, start] = True
    codes = np.bitwise_xor.reduce(marks * batch, axis=1)
    seen, visited = codes, []
    waiting = np.zeros((0, size), dtype=bool), np.zeros(0), np.zeros(0, dtype=np.int64)
    best = -np.inf
    while True:
        weights, gains = _moves(odds, batch)
        visited.append((batch, weights, gains))
        best, budget = max(best, weights.max()), budget - weights.size
        reached = weights[:, None] + np.where(batch, -gains, gains)
        parents, flips = np.nonzero(
            (reached > best - WINDOW) & (batch | (np.abs(gains - odds.log_odds) > IDLE))
        )
        found, first = np.unique(codes[parents] ^ marks[flips], return_index=True)
        first = first[~np.isin(found, seen, assume_unique=True)]
        parents, flips = parents[first], flips[first]
        children = batch[parents]
        children[np.arange(flips.size), flips] ^= True
        news = children, reached[parents, flips], codes[parents] ^ marks[flips]
        seen = np.append(seen, news[2])
        sets, heights, codes = (np.concatenate(pair) for pair in zip(waiting, news, strict=True))
        if budget <= 0 or heights.max(initial=-np.inf) <= best - WINDOW:
            break
        # Equal weights go in together, so that equal sensors get equal probabilities.
        bar = np.sort(heights)[-max(min(2 ** (len(visited) + 3), budget), 30) :][0]
        now = heights >= max(bar - 1e-9, best - WINDOW)
        waiting, batch, codes = (sets[~now], heights[~now], codes[~now]), sets[now], codes[now]
    sets, weights, gains = (np.concatenate(part) for part in zip(*visited, strict=True))
    shares = np.exp(weights - best)
    unvisited, shares = np.exp(np.minimum(heights - best, 50)).sum() / shares.sum(), shares / shares.sum()
    heaviest: dict[tuple[int, ...], float] = {}
    cores = _on_cores(sets, marks, gains - odds.log_odds, shares)
    for k in np.argsort(-cores, kind="stable")[:24].tolist():
        key = tuple(sorted(set(odds.keys[sets[k]].tolist())))
        heaviest[key] = heaviest.get(key, 0.0) + float(cores[k])
    # A fault's probability is the mean of its chance given the others, which unvisited sets disturb least.
    keys, probabilities = _by_key(odds.keys, special.expit(gains), shares)
    return Weighed(
        keys, probabilities, sorted(heaviest.items(), key=lambda item: -item[1]), bool(unvisited < 0.5)
    )


def _on_cores(sets: np.ndarray, marks: np.ndarray, support: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Credit each set to the one without the faults that the readings do not speak for, the weakest first."""
    codes, counts, shares = np.bitwise_xor.reduce(marks * sets, axis=1), sets.sum(axis=1), shares.copy()
    order, support = np.argsort(codes), np.where(sets, support, np.inf)
    givers, faults = np.nonzero(support <= np.minimum(support.min(axis=1, keepdims=True) + 1e-9, SPOKEN_FOR))
    wanted = codes[givers] ^ marks[faults]
    takers = order[np.searchsorted(codes, wanted, sorter=order) % codes.size]
    givers, takers = givers[codes[takers] == wanted], takers[codes[takers] == wanted]
    for count in range(int(counts.max()), 0, -1):
        now = counts[givers] == count
        np.add.at(shares, takers[now], shares[givers[now]] / np.bincount(givers)[givers[now]])
        shares[givers[now]] = 0.0
    return shares


def _by_key(keys: np.ndarray, chances: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return distinct, np.clip(shares @ (1 - np.multiply.reduceat(1 - chances[:, order], starts, axis=1)), 0, 1)


def _moves(odds: Odds, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log weight of each set, and the gain from each fault given the others in the set."""
    counts = sets.sum(axis=1)
    depth = max(int(counts.max()), 1)
    chosen = np.argsort(~sets, axis=1, kind="stable")[:, :depth]
    real = np.arange(depth) < counts[:, None]  # shorter sets are padded with faults that do nothing
    rows = odds.gram[chosen] * real[..., None]
    variances = np.where(real, odds.variances[chosen], 1.0)
    matrix = odds.gram[chosen[:, :, None], chosen[:, None, :]] * (real[:, :, None] & real[:, None, :])
    matrix[:, np.arange(depth), np.arange(depth)] += 1 / variances
    inverse, scores = np.linalg.inv(matrix), odds.scores[chosen] * real
    sizes = np.einsum("sij,sj->si", inverse, scores)
    weights = (np.sum(sizes * scores - np.log(variances), axis=1) - np.linalg.slogdet(matrix)[1]) / 2
    left = odds.gram.diagonal() - np.einsum("sij,sij->sj", rows, inverse @ rows)
    gains = evidence_for(odds.scores - np.einsum("si,sij->sj", sizes, rows), left, odds.variances)
    gains[sets] = _held(sizes, np.abs(np.einsum("sii->si", inverse)), variances)[real]
    return weights + sets @ odds.log_odds, gains + odds.log_odds
