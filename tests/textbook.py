"""The algorithms as a textbook states them: one seed, explicit inverses, no shared code."""

import math
from itertools import pairwise

import numpy as np
from scipy import integrate, stats


def posterior(mean, covariance, features, rewards, noise_sd):
    prior_precision = np.linalg.inv(covariance)
    new = np.linalg.inv(prior_precision + features.T @ features / noise_sd**2)
    return new @ (prior_precision @ mean + features.T @ rewards / noise_sd**2), new


def thompson(mean, covariance, arms, pay, rounds, noise_sd, generator, shots=1):
    """Which square root turns normals into samples decides the pulls, so this takes Potter's too.

    It checks at every round that the root's square is the batch posterior's covariance.
    """
    root, pulls, rewards = np.linalg.cholesky(covariance), [], []
    for t in range(rounds):
        centre, spread = posterior(mean, covariance, arms[pulls], np.array(rewards), noise_sd)
        np.testing.assert_allclose(root @ root.T, spread, atol=1e-10)
        samples = [arms @ (centre + root @ generator.normal(size=len(mean))) for _ in range(shots)]
        pulls.append(int(np.max(samples, axis=0).argmax()))
        rewards.append(pay(t, pulls[-1]))
        f = root.T @ arms[pulls[-1]]
        total = f @ f + noise_sd**2
        root = root - np.outer(root @ f, f) / (total + noise_sd * math.sqrt(total))
    return pulls


def ucb_scores(means, covariance, noise_sd, delta, scale):
    """`means` and `covariance` are those of the K arms, here and below."""
    variances = np.diag(covariance)
    v = variances.max()
    gamma = 4 * math.sqrt(v / math.log(1 + v / noise_sd**2) * math.log(4 * len(means) / delta))
    return means + scale * gamma * np.sqrt(0.5 * np.log(1 + variances / noise_sd**2))


def expected_rise(means, slopes):
    """E max(means + slopes Z) − max(means), by quadrature between the lines' crossings."""
    with np.errstate(all="ignore"):
        crossings = -np.subtract.outer(means, means) / np.subtract.outer(slopes, slopes)
    edges = np.unique(np.round([*crossings[np.abs(crossings) < 12], *range(-12, 13)], 12))
    lead = means.argmax()

    def integrand(z):
        lines = means[:, None] + np.outer(slopes, z)
        return (lines.max(axis=0) - lines[lead]) * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    pieces = pairwise(edges)
    return sum(integrate.fixed_quad(integrand, a, b, n=20)[0] for a, b in pieces)


def kg_scores(means, covariance, noise_sd, repeats):
    slopes = covariance / np.sqrt(np.diag(covariance) + noise_sd**2 / repeats)[:, None]
    return np.array([expected_rise(means, row) for row in slopes])


def toptwo_scores(means, covariance, noise_sd):
    """Minus the variance of leader − challenger that each pull would leave."""
    arms, leader = np.eye(len(means)), means.argmax()
    improvement = np.full(len(means), -np.inf)
    for arm in set(range(len(means))) - {leader}:
        sd = math.sqrt((arms[arm] - arms[leader]) @ covariance @ (arms[arm] - arms[leader]))
        z = (means[arm] - means[leader]) / sd
        improvement[arm] = sd * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    gap = arms[leader] - arms[improvement.argmax()]
    after = [
        covariance - np.outer(row, row) / (row[arm] + noise_sd**2)
        for arm, row in enumerate(covariance)
    ]
    return np.array([-gap @ each @ gap for each in after])


def lingape(arms, pulled, rewards, noise_sd, ridge=1.0, delta=0.05, bound=2.0):
    """The arms' estimates, and minus the norm that each pull would leave."""
    dim = arms.shape[1]
    a = ridge * np.eye(dim) + pulled.T @ pulled
    estimates = arms @ np.linalg.solve(a, pulled.T @ rewards)
    leader = estimates.argmax()
    width = noise_sd * math.sqrt(2 * math.log(math.sqrt(np.linalg.det(a) / ridge**dim) / delta))
    width += math.sqrt(ridge) * bound
    gaps = arms - arms[leader]
    index = estimates + width * np.sqrt([gap @ np.linalg.solve(a, gap) for gap in gaps])
    index[leader] = -np.inf
    gap = gaps[index.argmax()]
    return estimates, np.array([-gap @ np.linalg.solve(a + np.outer(x, x), gap) for x in arms])


def least_squares(pulled, rewards):
    return np.linalg.lstsq(pulled, rewards, rcond=None)[0]


def halve(arms, pulls, rewards, fit=least_squares):
    """Replay Lin-SH on recorded pulls, checking that they are evenly spread over the survivors."""
    survivors, start = np.arange(len(arms)), 0
    for stages_left in range(math.ceil(math.log2(len(arms))), 0, -1):
        stage = slice(start, start + (len(pulls) - start) // stages_left)
        counts = np.array([np.sum(pulls[stage] == arm) for arm in survivors])
        assert counts.sum() == len(pulls[stage])
        assert np.ptp(counts) <= 1
        theta = fit(arms[pulls[stage]], rewards[stage])
        survivors = survivors[np.argsort(-arms[survivors] @ theta)][: math.ceil(len(survivors) / 2)]
        start = stage.stop
    return survivors.item()


def successive_rejects(arms, pulls, rewards):
    """Replay recorded pulls, checking each phase's counts."""
    log_bar = 1 / 2 + sum(1 / k for k in range(2, arms + 1))
    survivors, stop, before = list(range(arms)), 0, 0
    for k in range(1, arms):
        n_k = math.ceil((len(pulls) - arms) / (log_bar * (arms + 1 - k)))
        stop = stop + len(survivors) * (n_k - before) if k < arms - 1 else len(pulls)
        seen = {arm: rewards[:stop][pulls[:stop] == arm] for arm in survivors}
        assert all(
            len(each) == n_k or (k == arms - 1 and len(each) > n_k) for each in seen.values()
        )
        survivors.remove(min(survivors, key=lambda arm: seen[arm].mean()))
        before = n_k
    return survivors[0]


def odlinbai(arms, pulls, rewards):
    """Replay recorded pulls, checking by Kiefer and Wolfowitz that each phase is G-optimal."""
    dim, survivors, start = np.linalg.matrix_rank(arms), np.arange(len(arms)), 0
    phases = math.ceil(math.log2(dim))
    for r in range(1, phases + 1):
        phase = slice(start, start + (len(pulls) - start) // (phases + 1 - r))
        assert set(pulls[phase]) <= set(survivors)
        rank = np.linalg.matrix_rank(arms[survivors])
        projected = arms @ np.linalg.svd(arms[survivors])[2][:rank].T
        pulled = projected[pulls[phase]]
        inverse = np.linalg.inv(pulled.T @ pulled / len(pulled))
        assert max(a @ inverse @ a for a in projected[survivors]) < 1.03 * rank
        estimates = projected[survivors] @ least_squares(pulled, rewards[phase])
        survivors, start = survivors[np.argsort(-estimates)][: math.ceil(dim / 2**r)], phase.stop
    return survivors.item()


def ttts(mean, sd, generator, beta, resamples):
    leader = generator.normal(mean, sd).argmax()
    if generator.random() < beta:
        return leader
    margins = []
    for _ in range(resamples):
        sample = generator.normal(mean, sd)
        if sample.argmax() != leader:
            return sample.argmax()
        margins.append(np.where(np.arange(len(mean)) == leader, -np.inf, sample - sample[leader]))
    return np.max(margins, axis=0).argmax()


def portfolio(history, size):
    """`history` has each task's true means."""
    ranks = [[sum(other > own for other in task) for own in task] for task in history]
    chosen = []
    for _ in range(size):
        left = [arm for arm in range(len(history[0])) if arm not in chosen]
        chosen.append(
            min(
                left,
                key=lambda a: (
                    sum(min(r[b] for b in [*chosen, a]) for r in ranks),
                    sum(r[a] for r in ranks),
                ),
            )
        )
    return chosen


def unit_vectors(generator, count, dim):
    vectors = generator.normal(size=(count, dim))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def bmeta(
    generator, dim, arms, tasks, rounds, noise_sd=10.0, task_sd=0.1, meta_sd=1.0, fresh=False
):
    """A whole run of B-metaSRM by Section 5.2; `arms=None` for independent arms. Returns regret.

    With `fresh`, every round has new arms.
    """
    inverse, identity = np.linalg.inv, np.eye(dim)
    theta = meta_sd * generator.normal(size=dim)
    meta_precision, meta_shift, total = identity / meta_sd**2, np.zeros(dim), 0.0
    for _ in range(tasks):
        features = identity if arms is None else unit_vectors(generator, arms, dim)
        mu = theta + task_sd * generator.normal(size=dim)
        means = features @ mu
        precision = inverse(inverse(meta_precision) + task_sd**2 * identity)
        shift = precision @ inverse(meta_precision) @ meta_shift
        g, b = np.zeros((dim, dim)), np.zeros(dim)
        for _ in range(rounds):
            if fresh:
                features = unit_vectors(generator, arms, dim)
                means = features @ mu
            covariance = inverse(precision + g)
            noise = np.linalg.cholesky(covariance) @ generator.normal(size=dim)
            arm = (features @ (covariance @ (shift + b) + noise)).argmax()
            g += np.outer(features[arm], features[arm]) / noise_sd**2
            b += features[arm] * generator.normal(means[arm], noise_sd) / noise_sd**2
            total += (means.max() - means[arm]) / rounds
        w = g @ inverse(identity / task_sd**2 + g)
        meta_precision, meta_shift = meta_precision + g - w @ g, meta_shift + b - w @ b
    return total


def pulls_seen(tasks, rounds, parallel, share_every, task, t):
    """How many pulls of each task have been shared with `task` when it chooses in round t."""
    wave = task // parallel
    in_this_wave = t - t % share_every if share_every else 0
    waves = np.arange(tasks) // parallel
    return np.select([waves < wave, waves == wave], [rounds, in_this_wave], 0)


def hierarchical_posterior(task, pulled, rewards, seen, task_sd, noise_sd):
    """One task's parameter, from the joint Gaussian of all of them, with σ_q = 1.

    Of task s it is given the first `seen[s]` of the vectors `pulled[s]`, and of `rewards[s]`.
    """
    tasks, _, dim = pulled.shape
    covariance = np.kron(1 + task_sd**2 * np.eye(tasks), np.eye(dim))
    design = np.vstack([np.kron(np.eye(tasks)[s], pulled[s, : seen[s]]) for s in range(tasks)])
    observed = np.concatenate([rewards[s, : seen[s]] for s in range(tasks)])
    mean, covariance = posterior(np.zeros(tasks * dim), covariance, design, observed, noise_sd)
    place = slice(task * dim, (task + 1) * dim)
    return mean[place], covariance[place, place]
