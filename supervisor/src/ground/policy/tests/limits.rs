use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::ground::policy::{Limit, Limits, Policy};

fn read(limits: Value) -> Result<Limits, String> {
    let builder = Policy::builder().settings(&json!({ "limits": limits }));
    Ok(builder.map_err(|error| error.to_string())?.build().unwrap().limits)
}

#[test]
fn the_defaults_are_the_documented_ones() {
    let shown = Limit::ALL.map(|limit| Limits::default().show(limit));
    assert_eq!(
        shown,
        ["10s", "30s", "512MiB", "8MiB", "64MiB", "32", "1", "256", "4", "1000000", "64MiB", "16"]
    );
}

#[test]
fn amounts_are_read_in_their_units() {
    for (written, millis) in [
        (json!("500ms"), 500),
        (json!(" 1.5 s "), 1500),
        (json!("2m"), 120_000),
        (json!("1h"), 3_600_000),
        (json!(0.25), 250),
        (json!("3"), 3000),
    ] {
        assert_eq!(read(json!({ "cpu": written })).unwrap().cpu, Duration::from_millis(millis));
    }
    for (written, bytes) in [
        (json!("64 MB"), 64_000_000),
        (json!("512mib"), 512 << 20),
        (json!("1.5KiB"), 1536),
        (json!("1_000kB"), 1_000_000),
        (json!(0), 0),
    ] {
        assert_eq!(read(json!({ "disk": written })).unwrap().disk, bytes);
    }
}

#[test]
fn an_amount_that_makes_no_sense_is_refused() {
    let nonsense = [json!(-1), json!("-1"), json!(""), json!("1,5"), json!("1 G"), json!(true), json!([1])];
    for limit in Limit::ALL {
        for written in nonsense.iter().chain(&[json!(u64::MAX), json!(1e300)]) {
            let error = read(json!({ limit.key(): written })).unwrap_err();
            assert!(error.starts_with(&format!("limits.{limit}: ")), "{error}");
        }
    }
    for limits in [json!({"cpu": 0}), json!({"cpu": "1MB"}), json!({"threads": 1.5}), json!({"processes": 0})]
    {
        assert!(read(limits).is_err());
    }
}

#[test]
fn the_highest_limits_leave_room_for_arithmetic() {
    let limits = read(json!({"wall": "365d", "memory": "16TiB"})).unwrap();
    assert!(Instant::now().checked_add(limits.wall * 100).is_some());
    assert!(limits.memory.checked_mul(1000).is_some());
    let error = Policy::builder().limits(Limits { wall: Duration::MAX, ..limits }).build().unwrap_err();
    assert_eq!(error.key(), Some("limits.wall"));
}

#[test]
fn each_limit_can_be_lowered_and_none_raised() {
    let ceiling = Limits { processes: 2, ..Limits::default() };
    for limit in Limit::ALL {
        let amount = if limit == Limit::Memory { 1 << 20 } else { 1 };
        let low = ceiling.lowered(&json!({ limit.key(): amount })).unwrap();
        assert_eq!(ceiling.first_above(&low), Some(limit));
        assert_eq!(low.first_above(&ceiling), None);
        assert_eq!(low.lowered(&json!({ limit.key(): low.show(limit) })).unwrap(), low);
        let error = low.lowered(&json!({ limit.key(): amount + 1 })).unwrap_err();
        assert_eq!(error.to_string(), format!("limits.{limit}: cannot be raised above {}", low.show(limit)));
    }
    assert_eq!(ceiling.lowered(&Value::Null).unwrap(), ceiling);
    assert_eq!(ceiling.lowered(&json!({"cpus": 1})).unwrap_err().key(), Some("limits.cpus"));
}

#[test]
fn a_limit_is_stored_as_its_key() {
    for limit in Limit::ALL {
        assert_eq!(json!(limit), json!(limit.key()));
        assert_eq!(serde_json::from_value::<Limit>(json!(limit.to_string())).unwrap(), limit);
    }
}
