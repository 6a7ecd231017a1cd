"""The configuration as the clinic has since changed it."""

from contextlib import suppress

import msgspec
from msgspec.structs import asdict, replace

from lungwatch.errors import InputError
from lungwatch.protocol.broker import Broker
from lungwatch.protocol.orders import Adjustments, Renewal
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch_device.config.device import DeviceConfig, Measuring, ReplaySource, SensorSource


def in_force(config: DeviceConfig, installed: InstalledUpdates | None) -> DeviceConfig:
    """The provisioned configuration with the clinic's assignment, certificate and settings."""
    if installed is None:
        return config
    if installed.orders.assignment_id != config.assignment_id:
        config = replace(config, assignment_id=installed.orders.assignment_id, age_group=None)
    if renewal := installed.renewal.content:
        # A newer provisioning file has another key, or a later certificate.
        with suppress(InputError):
            config = replace(config, broker=apply_renewal(config.broker, renewal))
    while adjustments := installed.settings.content:
        try:
            return apply_adjustments(config, adjustments)
        except InputError as error:
            installed.settings.fall_back(str(error))
    return config


def apply_adjustments(config: DeviceConfig, adjustments: Adjustments) -> DeviceConfig:
    given = {key: value for key, value in asdict(adjustments).items() if value is not None}
    measuring = asdict(config.measuring)
    if given.get("when", "schedule") != "schedule":
        measuring["times"] = ()
    measuring |= {key: value for key, value in given.items() if key in measuring}
    if measuring["paced_per_min"] == 0:
        measuring["paced_per_min"] = None
    try:
        changed = replace(
            config,
            measuring=msgspec.convert(measuring, Measuring),
            source=_adjusted_source(config.source, adjustments),
        )
        # `replace` does not validate.
        changed.source.__post_init__()
        changed.__post_init__()
    except ValueError as error:
        raise InputError(f"the settings do not fit this device: {error}") from None
    return changed


def _adjusted_source(
    source: ReplaySource | SensorSource, adjustments: Adjustments
) -> ReplaySource | SensorSource:
    sites, sensor = adjustments.sites, adjustments.sensor or source.sensor
    if isinstance(source, SensorSource):
        return replace(source, sites=sites or source.sites, sensor=sensor)
    if sites and len(sites) > 1:
        raise ValueError("it replays files, which are all of one site")
    return replace(source, site=sites[0] if sites else source.site, sensor=sensor)


def apply_renewal(broker: Broker | None, renewal: Renewal) -> Broker:
    """Refuses a certificate that would lock the device out."""
    if broker is None or broker.tls is None:
        raise InputError("this device uses no certificate")
    tls = broker.tls.with_certificate(renewal.certificate)
    old, new = broker.tls.own_certificate(), tls.own_certificate()
    if (new.subject, new.issuer, new.public_key()) != (old.subject, old.issuer, old.public_key()):
        raise InputError("the certificate is for another key, name or authority")
    if new.not_valid_after_utc <= old.not_valid_after_utc:
        raise InputError("the certificate ends no later than the one in use")
    tls.context()
    return replace(broker, tls=tls)
