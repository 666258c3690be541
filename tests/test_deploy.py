"""The files in deploy/, before the programs that read them."""

import json
import re
import sys
from pathlib import Path

import pytest
import yaml

from slipwatch.monitor.web.metrics import HELP
from tests.support.programs import DEPLOY, program, succeeds


def test_promtool_and_amtool_pass_the_configs_and_every_rule_has_a_test():
    succeeds(program("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    succeeds(program("promtool"), "test", "rules", DEPLOY / "prometheus/rules.test.yml")
    succeeds(program("amtool"), "check-config", DEPLOY / "alertmanager/alertmanager.yml")
    rules, tests = ((DEPLOY / f"prometheus/{name}.yml").read_text() for name in ("rules", "rules.test"))
    assert set(re.findall(r"Slipwatch\w+", rules)) == set(re.findall(r"Slipwatch\w+", tests))
    assert set(re.findall(r"slipwatch_(\w+)", rules)) <= set(HELP)


@pytest.mark.parametrize("unit", ["slipwatch.service", "slipwatch-backup.service"])
def test_a_unit_is_valid_and_hardened(tmp_path, unit):
    for path in (DEPLOY / "systemd").iterdir():
        (tmp_path / path.name).write_text(
            path.read_text().replace("/opt/slipwatch/bin", str(Path(sys.executable).parent))
        )
    analyze = program("systemd-analyze")
    assert "slipwatch" not in succeeds(analyze, "verify", tmp_path / unit, tmp_path / "slipwatch-backup.timer")
    said = succeeds(analyze, "security", "--offline=true", tmp_path / unit)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", said)[1]) <= 2.0


def test_compose_publishes_on_loopback_and_has_no_default_password():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert list(services) == ["slipwatch", "prometheus", "alertmanager", "grafana"]
    for service in services.values():
        assert all(re.match(r"(\$\{\w+:-)?127\.0\.0\.1\}?:", port) for port in service["ports"])
        mounted = [each.split(":")[0] for each in service["volumes"] if each.startswith("./")]
        assert [each for each in mounted if not (DEPLOY / each).exists()] in ([], ["./config"])
    assert services["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD"].startswith("${GRAFANA_PASSWORD:?")


def test_the_dashboards_use_the_provisioned_data_source():
    (source,) = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"]
    boards = [json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").iterdir()]
    assert len({board["uid"] for board in boards if "id" not in board}) == 2
    assert {panel["datasource"]["uid"] for board in boards for panel in board["panels"]} == {source["uid"]}
