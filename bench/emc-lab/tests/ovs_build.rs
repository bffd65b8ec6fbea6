//! `emc-lab ovs build`.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

fn build() -> (Value, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_emc-lab"));
    let output = command.args(["ovs", "build", "--json"]).output().unwrap();
    let progress = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{progress}");
    (serde_json::from_slice(&output.stdout).unwrap(), progress)
}

#[test]
fn each_build_has_only_what_it_should() {
    let (json, _) = build();
    let contains = |path: &Value, under: &str, text: &str| {
        let mut path = Path::new(path.as_str().unwrap()).to_owned();
        path.extend(Path::new(under));
        let bytes = fs::read(path).unwrap();
        bytes
            .windows(text.len())
            .any(|window| window == text.as_bytes())
    };
    for (install, patched) in [(&json, true), (&json["baseline"], false)] {
        let (prefix, replay) = (&install["prefix"], &install["replay_vswitchd"]);
        assert_eq!(
            contains(prefix, "sbin/ovs-vswitchd", "flow-cache-show"),
            patched
        );
        assert_eq!(
            contains(prefix, "share/man/man5/ovs-vswitchd.conf.db.5", "pblru"),
            patched
        );
        assert_eq!(contains(replay, "", "flow-cache-show"), patched);
        assert!(!contains(prefix, "sbin/ovs-vswitchd", "replay/start"));
        assert!(contains(replay, "", "replay/start"));
    }
}

#[test]
fn a_second_build_does_nothing() {
    build();
    assert!(!build().1.contains("Compiling"));
}
