//! The commands of a session that give facts about a compiled model.

use crate::objects::Objects;
use crate::output::{Output, record};
use crate::session::Session;
use crate::view::View;
use ipmrs_core::error::Result;
use ipmrs_core::facts::{Switch, Terms};
use ipmrs_core::metric::breeding_chances;
use ipmrs_core::plan::{Inspection, Tie};

pub fn run(session: &mut Session, command: &str, input: View) -> Result<Output> {
    let plan = session.builder().plan.clone();
    let samples = input.items().map(|sample| sample.numbers().unwrap_or_default().into_owned());
    Ok(match command {
        "breeding" => record!(chances = Output::list(breeding_chances(session.builder()))),
        "opaque_terms" => opaque_terms(&Terms::new(&plan), &session.objects),
        "switches" => switches(&Terms::new(&plan).with_samples(samples).switches()),
        "breeding_includes_survival" => Terms::new(&plan).with_samples(samples).breeding_includes_survival().into(),
        "predictions" => predictions(&plan.trace.inspection, &session.objects),
        "ties" => Output::list(plan.trace.inspection.ties().iter().map(|own| tie(own, &session.objects))),
        _ => unreachable!("`{command}` is not a command"),
    })
}

fn opaque_terms(terms: &Terms, objects: &Objects) -> Output {
    record!(
        code = Output::list(terms.opaque_code().map(|code| objects.to_r(code))),
        sizes = Output::NamedList(terms.lines().map(|(name, points)| (name.clone(), points.into())).collect()),
    )
}

fn switches(switches: &[Switch]) -> Output {
    let places = |own: &Switch| own.places.as_ref().map(|(name, shares)| record!(of = name, shares = shares.clone()));
    record!(
        jumps = Output::positions((0..switches.len()).filter(|&position| switches[position].is_jump)),
        places = Output::list(switches.iter().filter_map(places)),
        fingerprints = Output::texts(switches.iter().map(|own| own.fingerprint.to_string())),
    )
}

fn predictions(inspection: &Inspection, objects: &Objects) -> Output {
    Output::list(inspection.kernels.iter().flat_map(|kernel| {
        kernel.predictions.iter().map(|[fit, data]| {
            record!(kernel = kernel.position + 1, fit = objects.to_r(fit), newdata = objects.to_r(data))
        })
    }))
}

fn tie(tie: &Tie, objects: &Objects) -> Output {
    match tie {
        Tie::Vector(name, length) => record!(kind = "values", name = name.as_ref(), count = *length),
        Tie::Object(name, handle) => record!(kind = "values", name = name.as_ref(), object = objects.object(*handle)),
        Tie::Count(name, count) => record!(kind = "count", name = name, count = *count),
        Tie::Density(name, of) => record!(kind = "density", name = name, of = of),
    }
}
