//! Reads the description of a model that `model_spec()` makes in R.

use crate::objects::Objects;
use crate::view::View;
use ipmrs_core::error::Result;
use ipmrs_core::layout::{Domain, Index, KernelOutline, Outline, Route, Rule, Species};
use ipmrs_core::model::{Eviction, EvictionMethod, Inheritance, KernelSource, Model, Observed, Simulated};
use ipmrs_core::syntax::{Expr, Name};
use std::sync::Arc;

fn text(value: View) -> Name {
    value.name().unwrap_or_else(|| "".into())
}

pub fn read_outline(spec: View) -> Outline {
    Outline {
        kernels: spec.get("kernels").items().map(kernel_outline).collect(),
        states: spec.get("states").names_list(),
        nodes: spec.get("nodes").count().max(1),
        general: spec.get("general").is_true(),
        population_per_level: spec.get("population_per_level").is_true(),
        patches: joined_index(spec.get("patches")),
        species: species(spec.get("species")),
        seasons: joined_index(spec.get("seasons")),
    }
}

fn joined_index(spec: View) -> Option<Index> {
    Some(Index { name: spec.get("index").name()?, levels: spec.get("levels").names_list() })
}

fn species(spec: View) -> Species {
    let of_one =
        |(species, traits): (Name, View)| traits.names_list().into_iter().map(move |own| (own, species.clone()));
    Species {
        index: joined_index(spec),
        traits: spec.get("states").named_items().flat_map(of_one).collect(),
        only: spec.get("only").name(),
    }
}

fn kernel_outline(kernel: View) -> KernelOutline {
    let domain = |bounds: &[f64]| match *bounds {
        [lower, upper, cells] if cells >= 2.0 => Some(Domain { lower, upper, cells: cells as usize }),
        _ => None,
    };
    let domains = |bounds: View| bounds.numbers().unwrap_or_default().chunks(3).map(domain).collect();
    let mut ends = kernel.get("ends").named_items().map(|(name, bounds)| (name, domains(bounds)));
    KernelOutline {
        name: text(kernel.get("name")),
        family: text(kernel.get("family")),
        rule: match &*text(kernel.get("rule")) {
            "cdf" => Rule::Cdf,
            "b2b" => Rule::BinToBin,
            "gauss_legendre" => Rule::GaussLegendre,
            _ => Rule::Midpoint,
        },
        ends: std::array::from_fn(|_| ends.next().unwrap_or(("".into(), Vec::new()))),
        indices: kernel
            .get("indices")
            .named_items()
            .map(|(name, levels)| Index { name, levels: levels.names_list() })
            .collect(),
        dropped: kernel.get("dropped").names_list(),
        ages: kernel.get("ages").names_list(),
        max_age: kernel.get("max_age").name(),
        routes: kernel.get("routes").present().map(routes).unwrap_or_default(),
        delay: kernel.get("delay").present().map_or(0, View::count),
    }
}

fn routes(spec: View) -> Vec<Route> {
    let ends = spec.get("from").positions().into_iter().zip(spec.get("to").positions());
    let shares = spec.get("share").numbers().unwrap_or_default();
    ends.zip(&*shares).map(|((from, to), &share)| Route { from, to, share }).collect()
}

pub fn read_model(spec: View, objects: &mut Objects) -> Result<Model> {
    let mut kernels: Vec<KernelSource> = Vec::new();
    let mut last_data = None;
    for kernel in spec.get("kernels").items() {
        // Kernels usually share one `data_list`.
        let data = match kernels.last().filter(|_| last_data == Some(kernel.get("data"))) {
            Some(last) => last.data.clone(),
            None => Arc::new(objects.bindings(kernel.get("data"))),
        };
        last_data = Some(kernel.get("data"));
        kernels.push(KernelSource {
            formula: objects.expr(kernel.get("formula"))?,
            rates: named_exprs(kernel.get("rates"), objects)?,
            data,
            breeding: kernel.get("breeding").present().map(|expr| objects.expr(expr)).transpose()?,
            dispersion: kernel.get("dispersion").present().map(|expr| objects.expr(expr)).transpose()?,
            evictions: kernel.get("evictions").items().map(eviction).collect(),
            is_survival: kernel.get("is_survival").is_true(),
            integrate: kernel.get("integrate").is_true(),
        });
    }
    Ok(Model {
        outline: read_outline(spec),
        kernels,
        shared: objects.bindings(spec.get("shared")),
        parameters: Default::default(),
        environment: Vec::new(),
        overridden: spec.get("overridden").names_list(),
        rebuilds: spec.get("rebuilds").is_true(),
        density_dependent: spec.get("density_dependent").is_true(),
        simulated: spec.get("simulated").present().map(|simulated| read_simulated(simulated, objects)).transpose()?,
        observed: spec.get("observed").present().map(|observed| read_observed(observed, objects)).transpose()?,
        compile: spec.get("compile").is_true(),
        held: Default::default(),
        inheritance: spec.get("inheritance").present().map(|own| Inheritance {
            traits: own.get("traits").names_list(),
            is_sexual: own.get("is_sexual").items().map(View::is_true).collect(),
        }),
        companions: Vec::new(),
    })
}

fn named_exprs(exprs: View, objects: &mut Objects) -> Result<Vec<(Name, Expr)>> {
    exprs.named_items().map(|(name, expr)| Ok((name, objects.expr(expr)?))).collect()
}

fn read_simulated(spec: View, objects: &mut Objects) -> Result<Simulated> {
    let extras = spec
        .get("extras")
        .items()
        .map(|extra| Ok((objects.expr(extra.get("expr"))?, extra.get("length").present().map(View::count))));
    Ok(Simulated {
        extras: extras.collect::<Result<_>>()?,
        recorded_names: spec.get("recorded_names").names_list(),
        environment: named_exprs(spec.get("environment"), objects)?,
        data: objects.bindings(spec.get("data")),
    })
}

fn read_observed(spec: View, objects: &mut Objects) -> Result<Observed> {
    Ok(Observed {
        terms: spec.get("terms").items().map(|term| objects.expr(term)).collect::<Result<_>>()?,
        data: objects.bindings(spec.get("data")),
        has_one_population: spec.get("has_one_population").is_true(),
    })
}

fn eviction(spec: View) -> Eviction {
    let method = match &*text(spec.get("method")) {
        "truncated_distributions" => EvictionMethod::Truncate(text(spec.get("distribution"))),
        "discrete_extrema" => EvictionMethod::Extrema { by_side: spec.get("by_side").is_true() },
        "rescale_columns" => EvictionMethod::Rescale,
        "preserve_moments" => EvictionMethod::PreserveMoments,
        _ => EvictionMethod::Ignored,
    };
    Eviction { target: text(spec.get("target")), method }
}
