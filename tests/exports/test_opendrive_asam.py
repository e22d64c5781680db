from xml.etree import ElementTree

from benchmarks.opendrive_readers import asam_findings
from tests.support.opendrive_maps import all_layouts, written


def test_asams_checker_finds_the_one_fault_that_was_put_in_and_no_other_error(tmp_path):
    path = written(all_layouts(), tmp_path)
    tree = ElementTree.parse(path)
    tree.find("road/lanes/laneOffset[last()]").set("a", "0.5")
    tree.write(path)
    errors = [finding for finding in asam_findings(path) if finding.startswith("error")]
    assert errors and all("no gaps" in error and "/road[1]/" in error for error in errors)
