"""Real clients at their default settings. The examples are those of docs/clients.md."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import requests

from tests.service.running import PATIENCE

PAGE = Path(__file__).parents[2] / "docs" / "clients.md"
ONE = "/v1/models/loans/impute"
RECORD = {"LOAN": 11000, "VALUE": None}
COMMANDS = {
    "java": ["java", "-Xmx128m", "Fill.java"],
    "js": ["node", "fill.mjs"],
    "go": ["go", "run", "fill.go"],
    "python": [sys.executable, "fill.py"],
}


def run_example(language, port, folder, seconds):
    """Run an example against a port, with another timeout than its 2 seconds."""
    command = COMMANDS[language]
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    (code,) = re.findall(rf"```{language}\n(.*?)```", PAGE.read_text(), re.DOTALL)
    code, timeouts = re.subn(r"(?<=[ (=])2(?=(000)?\)| \* time)", str(seconds), code)
    assert timeouts == 1
    (folder / command[-1]).write_text(code.replace("localhost:8000", f"127.0.0.1:{port}"))
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    result = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=PATIENCE
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["record"], result.stderr


@pytest.mark.parametrize("language", COMMANDS)
def test_the_example_fills_a_record(server, loans_model, tmp_path, language):
    record, errors = run_example(language, server.port, tmp_path, seconds=60)
    assert record == loans_model.impute_record(RECORD), errors


@pytest.mark.parametrize("language", COMMANDS)
def test_the_example_goes_on_with_its_record_when_no_answer_comes(tmp_path, language):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        record, errors = run_example(language, silent.getsockname()[1], tmp_path, seconds=1)
    assert record == RECORD
    assert re.search("Not filled: .*(timeout|timed out)", errors, re.IGNORECASE)


def test_requests_and_httpx_get_the_same_answers_whole_or_in_chunks(server, loans_model):
    body = json.dumps({"records": [RECORD] * 3000}).encode()
    url = f"{server.url}{ONE}/batch"
    with requests.Session() as session:
        session.trust_env = False
        responses = [session.post(url, data=data) for data in (body, iter([body[:9], body[9:]]))]
    responses += [server.client.post(url, content=data) for data in (body, iter([body]))]
    for response in responses:
        assert response.json()["records"] == [loans_model.impute_record(RECORD)] * 3000


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_curl_may_ask_for_http_2(server, loans_model):
    body = json.dumps({"record": RECORD})
    command = ["curl", "-fsS", "--noproxy", "*", "--http2", server.url + ONE, "-d", body]
    answer = json.loads(subprocess.check_output(command))
    assert answer["record"] == loans_model.impute_record(RECORD)
