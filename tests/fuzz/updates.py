"""Bundles and roots, as a device takes them. Each is offered as it is, and then signed anew."""

import json
import logging
import time
from contextlib import suppress
from dataclasses import replace
from tempfile import mkdtemp
from types import SimpleNamespace

from lungwatch.baseline.stored import BASELINE
from lungwatch.protocol import messages, orders, topics
from lungwatch.protocol.updates import kinds
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch.protocol.updates.trust import ROOTS, Roots
from lungwatch_host.fleet.signing import sign_baselines, sign_bundle
from lungwatch_host.folder import signing_keys
from tests.fuzz.documents import some_baseline
from tests.fuzz.mutation import mutated_json
from tests.fuzz.targets import Target
from tests.samples import moment


class _Storage(dict):
    read, write = dict.get, dict.__setitem__

    def remove(self, name):
        self.pop(name, None)


def _signed_anew(data, signer):
    """What a clinic with a fault, or a stolen key, could send. Empty if it is too far gone."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        bundle = json.loads(data)
        signed = json.loads(bundle["targets"])["signed"]
        (target, content), *others = bundle["files"].items()
        beside = {k.removeprefix(f"{target}."): v.encode() for k, v in others}
        custom = signed["targets"][target].get("custom")
        if "." not in json.dumps([signed["version"], custom]):  # canonical JSON has no floats
            return sign_bundle(signer, target, signed["version"], content.encode(), beside, custom)
    return b""


def bundle(scratch):
    logging.disable()
    signing_keys.create_keys(keys := scratch / mkdtemp(dir=scratch))
    trust, now = signing_keys.read_trust(keys), moment(unix_time_s=time.time())
    signer = signing_keys.read_signer(keys, trust.root)

    def run(data):
        for each in filter(None, (data, _signed_anew(data, signer))):
            storage = _Storage()
            installed = InstalledUpdates("d", trust.root, orders.Orders("a"), storage)
            named = [kind.leaf for kind in kinds.ALL if f"/{kind.name}.json".encode() in each]
            for leaf in named or [topics.ROOTS, kinds.CARE.leaf]:
                installed.offer(leaf, each, now)
            restarted = InstalledUpdates("d", trust.root, orders.Orders("a"), storage)
            for held in (installed, restarted):
                sent = messages.STATUS.encode(held.status("0", 0))
                try:
                    messages.STATUS.decode(sent)
                except ValueError as error:
                    raise AssertionError(f"the host would refuse its status: {error}") from None

    full = some_baseline(scratch)
    baseline = BASELINE.encode(replace(full, samples=(), recordings=full.recordings[:1]))
    contents = {
        kinds.CARE: messages.CARE.encode(messages.Care(True)),
        kinds.ORDERS: orders.ORDERS.encode(orders.Orders("b", 5, 3)),
        kinds.SETTINGS: orders.SETTINGS.encode(orders.DeviceSettings(orders.Adjustments("button"))),
        kinds.MODEL: kinds.BUILT_IN_MODEL,
    }
    seeds = [sign_bundle(signer, kind.target("d", "a"), 1, data) for kind, data in contents.items()]
    seeds.append(
        sign_baselines(
            signer, SimpleNamespace(id="a", device_id="d"), {1: baseline, 2: baseline}, 1
        )
    )
    return Target([*seeds, ROOTS.encode(Roots(tuple(trust.chain)))], run, mutated_json)
