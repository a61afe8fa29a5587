"""Moving mass through links, for `features.links`. A unit is a cell, or a merged cell, that is a mouth of some link."""

from nlmpi.native.arrays import IndexTable, Indices, Reals, Reals2d, Reals3d

# The columns of `mouths`, and of `sizes`.
UNIT, NUMBER, IS_SPARE = 0, 1, 2
WIDTH, OWN_AREA, PER_AREA = 0, 1, 2
# The layers of `flows`.
SENT, TAKEN = 0, 1
# The positions in `scalars`.
TIME, DT, FIRST_BLEND = 0, 1, 3
# The rows of `states`, as in LINK_STATES.
RUNNING, STARVED, STOPPED = 0, 1, 2
# A spare mouth serves in full once it is in a queue: when its supply falls short of its demand by this share.
QUEUED = 0.05


def gather(values: Reals2d, state: Reals3d, units: IndexTable) -> int:
    """Copy each unit's densities to its column. A row of `units` has its j and i, or -1 if it is another rank's."""
    for unit in range(units.shape[0]):
        j, i = units[unit, 0], units[unit, 1]
        for layer in range(state.shape[0]):
            values[layer, unit] = state[layer, j, i] if j >= 0 else 0.0
    return 0


def transfer(
    flows: Reals3d,
    states: Reals2d,
    granted: Reals2d,
    values: Reals2d,
    links: IndexTable,
    limits: Reals2d,
    mouths: IndexTable,
    sizes: Reals2d,
    wanted: Reals2d,
    crossers: IndexTable,
    item_masses: Reals,
    scalars: Reals,
    blends: int,
    sent: Reals2d,
    supplies: Reals,
) -> int:
    """Work out the rate at which each mouth sends and takes each density that crosses, and the `states` of each link.

    A row of `crossers` has such a density's layer and its row of `wanted`, or -1 if it has no route. The last rows of
    `values` are their demands, the supply and the room. A row of `links` has where the mouths of its two ends start and
    stop. Its row of `limits` has each density's capacity, which is 0 while it is closed, and then the limit on the
    items of all together. `sent` and `supplies` are scratch.

    For each end of a link, `granted` gets the share of the flow towards it that is left by a lack of room there.
    """
    span, count = _span(scalars, blends), crossers.shape[0]
    for link in range(links.shape[0]):
        first, middle, stop = links[link, 0], links[link, 1], links[link, 2]
        for k in range(count):
            sent[0, k] = sent[1, k] = 0.0
            route = crossers[k, 1]
            is_open, densities = span > 0 and limits[link, k] > 0, values[crossers[k, 0]]
            for mouth in range(first, stop):
                rate = 0.0
                if (
                    is_open
                    and densities[mouths[mouth, UNIT]] > 0
                    and (route < 0 or wanted[route, mouths[mouth, NUMBER]] != 0)
                ):
                    rate = _demand(values, mouths[mouth], sizes[mouth], crossers, k, span)
                    sent[int(mouth >= middle), k] += rate
                flows[SENT, k, mouth], flows[TAKEN, k, mouth] = rate, 0.0
        forwards, backwards = _sum(sent[0], 0, count), _sum(sent[1], 0, count)
        granted[link, 0] = granted[link, 1] = 1.0
        if forwards + backwards == 0:
            _note_state(states, link, limits[link], 0.0)
            continue
        for mouth in range(first, stop):
            unit = mouths[mouth, UNIT]
            room = values[-1, unit] * sizes[mouth, OWN_AREA] / span
            supplies[mouth] = max(min(values[-2, unit] * sizes[mouth, WIDTH], room), 0.0)
        # Whoever leaves one end makes room there for one who comes the other way. An outlet has room for all.
        ahead = (
            min((_sum(supplies, middle, stop) + backwards) / forwards, 1.0) if forwards > 0 and middle < stop else 1.0
        )
        behind = min((_sum(supplies, first, middle) + forwards) / backwards, 1.0) if backwards > 0 else 1.0
        # Each density takes up the share of the link that its flow is of its capacity.
        load = load_with_room = items_ahead = items_behind = 0.0
        for k in range(count):
            if limits[link, k] > 0:
                load += (ahead * sent[0, k] + behind * sent[1, k]) / limits[link, k]
                load_with_room += (sent[0, k] + sent[1, k]) / limits[link, k]
            items_ahead += sent[0, k] / item_masses[k]
            items_behind += sent[1, k] / item_masses[k]
        passing = ahead * items_ahead + behind * items_behind
        share = min(1 / max(load, 1.0), limits[link, count] / passing) if passing > 0 else 0.0
        share_with_room = min(1 / max(load_with_room, 1.0), limits[link, count] / (items_ahead + items_behind))
        if share_with_room > 0:
            granted[link, 0] = min(behind * share / share_with_room, 1.0) if behind < 1 else 1.0
            granted[link, 1] = min(ahead * share / share_with_room, 1.0) if ahead < 1 else 1.0
        used = max(load, passing / limits[link, count]) if share > 0 else 0.0
        # A link with no limit runs while anything comes. A continuum has thin tails, which must not count.
        _note_state(states, link, limits[link], used if used > 0 else float(share * passing * scalars[TIME] >= 1))
        for k in range(count):
            sent[0, k] *= share * ahead
            sent[1, k] *= share * behind
            for mouth in range(first, stop):
                flows[SENT, k, mouth] *= share * (ahead if mouth < middle else behind)
        _hand_out(flows, sent[1], sent[0], supplies, mouths, first, middle)
        _hand_out(flows, sent[0], sent[1], supplies, mouths, middle, stop)
    return 0


def _note_state(states: Reals2d, link: int, limits: Reals, used: float) -> int:
    """A link that is offered half of what it could pass runs for half of the time, and is starved for the rest."""
    count = limits.shape[0] - 1
    is_open = 1.0 if limits[count] > 0 and _sum(limits, 0, count) > 0 else 0.0
    states[RUNNING, link] = is_open * min(used, 1.0)
    states[STARVED, link] = is_open - states[RUNNING, link]
    states[STOPPED, link] = 1 - is_open
    return 0


def _span(scalars: Reals, blends: int) -> float:
    """The time for which a stage's own rates act on its result: its Euler step, less what earlier states replace."""
    share = 1.0
    for slot in range(blends):
        share -= scalars[FIRST_BLEND + slot]
    return float(share * scalars[DT])


def _sum(values: Reals, first: int, stop: int) -> float:
    result = 0.0
    for index in range(first, stop):
        result += values[index]
    return result


def _demand(values: Reals2d, mouth: Indices, size: Reals, crossers: IndexTable, k: int, span: float) -> float:
    """What a mouth would send of a density that it holds."""
    unit, demands = mouth[UNIT], values.shape[0] - 2 - crossers.shape[0]
    demand, content = values[demands + k, unit], values[crossers[k, 0], unit] * size[OWN_AREA] / span
    if size[WIDTH] == 0:
        # It is a cell of an area.
        return float(content)
    if demand <= 0:
        return 0.0
    if mouth[IS_SPARE]:
        all_demands = 0.0
        for other in range(crossers.shape[0]):
            all_demands += values[demands + other, unit]
        demand *= min((1 - values[-2, unit] / all_demands) / QUEUED, 1.0)
    return float(max(min(demand * size[WIDTH], content), 0.0))


def _hand_out(
    flows: Reals3d, coming: Reals, going: Reals, supplies: Reals, mouths: IndexTable, first: int, stop: int
) -> int:
    """Share what comes to one end among its mouths.

    First their supplies are used up, then those of the spare mouths, and last the room that leaving has made.
    """
    count = coming.shape[0]
    all_coming, all_going = _sum(coming, 0, count), _sum(going, 0, count)
    if all_coming == 0:
        return 0
    supply = spare_supply = 0.0
    for mouth in range(first, stop):
        supply += 0.0 if mouths[mouth, IS_SPARE] else supplies[mouth]
        spare_supply += supplies[mouth] if mouths[mouth, IS_SPARE] else 0.0
    to_first = min(all_coming, supply)
    to_spare = min(all_coming - to_first, spare_supply)
    in_exchange = all_coming - to_first - to_spare if all_going > 0 else 0.0
    for mouth in range(first, stop):
        amount = 0.0
        if supplies[mouth] > 0:
            amount = supplies[mouth] * (to_spare / spare_supply if mouths[mouth, IS_SPARE] else to_first / supply)
        for k in range(count if in_exchange > 0 else 0):
            amount += in_exchange * (flows[SENT, k, mouth] / all_going)
        for k in range(count):
            if coming[k] > 0:
                flows[TAKEN, k, mouth] = amount * (coming[k] / all_coming)
    return 0


def scatter(
    state: Reals3d,
    flows: Reals3d,
    cells: IndexTable,
    sizes: Reals2d,
    crossers: IndexTable,
    scalars: Reals,
    blends: int,
    filled: Indices,
) -> int:
    """Apply the flows. A row of `cells` has a mouth, and the j, i and block of one of its cells on this rank.

    `filled` is set for each block in which an empty cell gets mass.
    """
    span = _span(scalars, blends)
    for row in range(cells.shape[0]):
        mouth = cells[row, 0]
        for k in range(crossers.shape[0]):
            net = flows[TAKEN, k, mouth] - flows[SENT, k, mouth]
            if net != 0:
                filled[cells[row, 3]] |= state[crossers[k, 0], cells[row, 1], cells[row, 2]] == 0
                state[crossers[k, 0], cells[row, 1], cells[row, 2]] += span * net * sizes[mouth, PER_AREA]
    return 0
