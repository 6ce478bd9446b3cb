"""The factor forest's answer for one row, the slow and obvious way, from a file's arrays.

Each leaf is unpacked into its full covariance matrix and conditioned on the known numbers.
"""

from itertools import compress
from types import SimpleNamespace

import numpy as np

from faircut.forest.factor.filling.routing import DEVIATES, QUANTILES

ROUNDING = 1e-4  # of a projection; so near a threshold, float32 may take either side


def cell_type(rank):
    return np.dtype(
        [("mean", "<i2"), ("precision", "u1"), ("step", "u1"), ("loadings", "i1", rank)]
    )


def padded(count):
    return -(-count // 16) * 16


def minifloat(byte):
    return 2.0 ** (byte // 16) * (1 + byte % 16 / 16)


def softmax(scores):
    weights = np.exp(scores - scores.max())
    return weights / weights.sum()


class Reference:
    """Of a model with one forest."""

    def __init__(self, arrays):
        self.a = a = SimpleNamespace(**{name.split(".")[-1]: arrays[name] for name in arrays})
        self.cell = cell_type(int(a.rank[0]))
        self.precedent_links = arrays["precedents.links"]
        self.links = a.nodes.view(np.int32)
        self.numbers, self.slots = len(a.number_columns), len(a.slot_levels)
        self.leaf_bytes = padded(self.cell.itemsize * self.numbers + self.slots + 1)
        self.bend, self.shift, self.top, self.bottom = a.warps[:, : self.numbers].astype(float)
        self.spans = [slice(*a.slot_starts[c : c + 2]) for c in range(len(a.category_columns))]

    def leaf(self, index):
        raw = self.a.leaves[index * self.leaf_bytes :][: self.leaf_bytes]
        cells = raw[: self.cell.itemsize * self.numbers].view(self.cell)
        noise = 2.0**7 / minifloat(cells["precision"])
        loadings = cells["loadings"] * (2.0**-14 * minifloat(cells["step"]) * noise)[:, None]
        return SimpleNamespace(
            mean=cells["mean"] / 1024,
            covariance=loadings @ loadings.T + np.diag(noise**2),
            shares=(raw[cells.nbytes :][: self.slots] / 255) ** 2,
            log_rows=raw[-1] / 16,
        )

    def reachable(self, link, features):
        """The leaf that a walk ends in, and any other that rounding could lead it to."""
        if link < 0:
            return {~link}
        node, words = self.a.nodes[link], self.links[link]
        terms = node[:3] * features[words[:3] & 0xFFFF]
        excess, margin = terms.sum() - node[3], ROUNDING * (np.abs(node[:3]).sum() + 1)
        sides = [words[4]] * int(excess <= margin) + [words[5]] * int(excess > -margin)
        return set().union(*(self.reachable(side, features) for side in sides))

    def features(self, values, spreads, shares, stage, lane):
        def guess(table, key):
            return table[(key + 7 * stage) % len(table), lane]

        found = list(values + self.a.dials[2] * spreads * guess(DEVIATES, np.arange(self.numbers)))
        for category, span in enumerate(self.spans):
            first, stop = self.a.feature_starts[category : category + 2]
            passed = np.cumsum(shares[span])[:-1] < guess(QUANTILES, first)
            found += list(self.a.coordinates[span.start + passed.sum(), : stop - first])
        return np.array(found)

    def ask(self, leaf, values, known, known_slots):
        """The leaf's score, and every number's mean and variance."""
        degrees, inner = self.a.dials[1], leaf.covariance[np.ix_(known, known)]
        error = (values - leaf.mean)[known]
        gain = np.linalg.solve(inner, leaf.covariance[known]).T
        distance = error @ np.linalg.solve(inner, error)
        score = leaf.log_rows + np.log(leaf.shares[known_slots]).sum()
        score -= 0.5 * np.linalg.slogdet(inner)[1]
        score -= 0.5 * (degrees + known.sum()) * np.log1p(distance / degrees)
        variance = np.diag(leaf.covariance - gain @ leaf.covariance[known])
        return score, np.clip(leaf.mean + gain @ error, self.bottom, self.top), variance

    def first_guess(self, values, known, shares, category_gaps):
        slopes, (intercepts, spreads) = self.a.regression[:-2], self.a.regression[-2:]
        inputs = np.concatenate([np.pad(p, (0, padded(len(p)) - len(p))) for p in (values, shares)])
        guesses = inputs @ slopes + intercepts
        odds = np.maximum(guesses[padded(self.numbers) :], 0)
        values = np.where(known, values, guesses[: self.numbers])
        return (
            values,
            spreads[: self.numbers] * ~known,
            self.normalised(odds, shares, category_gaps),
        )

    def mixture(self, values, known, shares, category_gaps, visited):
        """`visited` lists the kernel's leaves. Each must be one that its walk can reach."""
        temperature, _, _, overview_score, most_lift = self.a.dials
        known_slots, spreads, answers = shares > 0, np.zeros(self.numbers), []
        rounds, first_walk = self.a.routes.reshape(-1, 16), int(not len(self.a.regression))
        if not first_walk:
            values, spreads, shares = self.first_guess(values, known, shares, category_gaps)
        for stage, (links, leaves) in enumerate(zip(rounds, visited.reshape(-1, 16), strict=False)):
            for lane, (link, index) in enumerate(zip(links, leaves, strict=True)):
                features = self.features(values, spreads, shares, stage, lane)
                assert index in self.reachable(link, features)
                leaf = self.leaf(index)
                score, mean, variance = self.ask(leaf, values, known, known_slots)
                score += overview_score * (stage < first_walk)
                answers.append((score, mean, variance, leaf.shares))
            scores, means, variances, leaf_shares = map(np.array, zip(*answers, strict=True))
            weights = softmax(temperature * scores)
            lift = np.exp(np.minimum(variances * self.bend**2 / 2, most_lift))
            plain = weights @ (np.sinh(self.bend * means + self.shift) * lift)
            values = np.where(known, values, (np.arcsinh(plain) - self.shift) / self.bend)
            between = weights @ means**2 - (weights @ means) ** 2
            spreads = np.where(known, 0, np.sqrt(np.maximum(weights @ variances + between, 1e-6)))
            shares = self.normalised(weights @ leaf_shares, shares, category_gaps)

            doubts = [*(between[~known] / spreads[~known])]
            doubts += [
                1 - (shares[span] ** 2).sum() for span in compress(self.spans, category_gaps)
            ]
            error, tolerance = np.mean(doubts) * (weights**2).sum(), self.a.tolerance[0]
            if first_walk <= stage < len(rounds) - 1:
                stops = len(answers) == len(visited)
                assert error < 1.01 * tolerance if stops else error > 0.99 * tolerance - 1e-6
        return values, spreads, shares

    def normalised(self, odds, shares, category_gaps):
        shares = shares.copy()
        for span, gap in zip(self.spans, category_gaps, strict=True):
            if gap:
                shares[span] = odds[span] / odds[span].sum()
        return shares

    def network(self, values, shares, known, spreads, category_gaps):
        a, parts = self.a, (values, shares, ~known, spreads, category_gaps)
        if not len(a.first):
            return np.zeros(len(a.trust))
        posterior = np.concatenate([np.pad(1.0 * p, (0, padded(len(p)) - len(p))) for p in parts])
        inputs = np.where(np.abs(posterior * a.scales) > 0.03, posterior * a.scales, 0)
        knots = (len(a.first) - 1 - len(posterior)) // max(self.numbers, 1)
        places = np.clip((values / 5 + 0.5) * (knots - 1), 0, max(knots - 1.001, 0))
        hats = np.maximum(1 - np.abs(places[:, None] - np.arange(knots)), 0) * known[:, None]
        lower = np.maximum(np.concatenate([inputs, hats.ravel(), [1]]) @ a.first, 0)
        upper = lower + np.maximum(np.append(lower, 1) @ a.second, 0)
        return a.last @ upper + a.bias

    def weigh_precedents(self, row, values, variances, odds):
        for key, column, index, start, stop in self.precedent_links:
            same = self.a.keys[start:stop] == row[key]
            for first, second in self.a.effects[start:stop][same & np.isnan(row[column])]:
                if index >= self.numbers:
                    odds[int(first)] *= second
                else:
                    precision = 1 / variances[index] + 1 / second
                    values[index] = (values[index] / variances[index] + first / second) / precision
                    variances[index] = 1 / precision

    def answer(self, row, visited):
        """The numbers, and each slot's probability."""
        a = self.a
        low, high, tame_low, tame_high, centre, unit = a.ranges
        given, codes = row[a.number_columns], row[a.category_columns]
        known, category_gaps = ~np.isnan(given), np.isnan(codes)
        plain = (np.clip(given, tame_low, tame_high) - centre) / unit
        values = np.where(known, (np.arcsinh(plain) - self.shift) / self.bend, 0)
        shares = np.zeros(self.slots)
        shares[a.level_slots[(a.level_starts[:-1] + codes)[~category_gaps].astype(int)]] = 1

        values, spreads, shares = self.mixture(values, known, shares, category_gaps, visited)
        changes = self.network(values, shares, known, spreads, category_gaps)
        of_numbers = slice(self.numbers)
        of_slots = slice(padded(self.numbers), padded(self.numbers) + self.slots)

        def shrunk(outputs, where, spread=1):
            doubt = (1 - a.trust[where]) * np.minimum(spread, 1)
            return outputs + doubt * (a.anchors[where] - outputs)

        values = shrunk(values, of_numbers, spreads) + spreads * changes[of_numbers]
        odds = np.exp(shrunk(np.log(shares + 1e-3), of_slots) + changes[of_slots])
        spreads = spreads * np.exp(np.isnan(row).mean() * a.widening[of_numbers])
        self.weigh_precedents(row, values, spreads**2, odds)
        numbers = np.clip(centre + unit * np.sinh(self.bend * values + self.shift), low, high)
        return np.where(known, given, numbers), self.normalised(odds, shares, category_gaps)
