destination: build/site
template:
  bootstrap: 5

reference:
- title: Write a model
  contents:
  - init_ipm
  - define_kernel
  - define_impl
  - define_domains
  - define_pop_state
  - define_env_state
  - define_life_cycle
  - define_patches
  - define_species
  - define_seasons
  - define_delay
  - lagged
  - define_inheritance
  - several_traits
  - crowding
  - by_size
  - eviction
  - use_vr_model
  - right_mult
  - discretize_pop_vector
  - example_proto_ipm
- title: Start from data
  contents:
  - read_census
  - fit_vital_rates
  - print.ipmrs_census
  - candidates
  - observed
  - vital_rates_methods
  - check_fit
  - simulate_census
  - tidy
  - dshash
  - as_proto_ipm.ipmrs_vital_rates
  - read_padrino
  - as_proto_ipm.padrino
- title: Fit to counts
  contents:
  - fit_ipm
  - ipmrs_fit
  - simulate.ipmrs_fit
  - count_likelihood
- title: Read and change a model
  contents:
  - as_proto_ipm
  - update.proto_ipm
  - parameters
  - domains
  - new_fun_form
  - explain_ipm
- title: Build and solve
  contents:
  - make_ipm
  - lambda
  - right_ev
  - is_conv_to_asymptotic
  - trait_moments
  - int_mesh
  - vital_rate_funs
  - make_iter_kernel
  - mean_kernel
  - collapse_pop_state
  - ipm_to_df
  - as.matrix.ipmr_matrix
- title: Check accuracy
  contents:
  - check_ipm
  - refine_mesh
- title: Sensitivity
  contents:
  - kernel_sensitivity
  - parameter_sensitivity
  - vital_rate_sensitivity
  - ltre
  - confint.ipmrs_ltre
- title: Life histories and transients
  contents:
  - net_reproductive_rate
  - life_expectancy
  - life_table
  - partition_luck
  - damping_ratio
- title: Simulation and risk
  contents:
  - simulate.proto_ipm
  - simulation
  - extinction_risk
- title: Uncertainty and sweeps
  contents:
  - intervals
  - confint.ipmr_ipm
  - predict_rate
  - parameter_draws
  - sweep_parameters
  - find_threshold
- title: Density, evolution and space
  contents:
  - find_equilibrium
  - invasion_growth
  - invasion_fitness
  - find_ess
  - spread_speed
- title: Plots and reports
  contents:
  - make_ipm_report
  - print.ipmr_ipm
  - conv_plot
  - plot.ipmr_matrix
  - starts_with("plot.ipmrs_")
- title: The package
  contents:
  - ipmrs-package

articles:
- title: A whole study
  navbar: ~
  contents: [worked-study]
- title: Models
  navbar: Models
  contents: [field-census, model-language, varying-environments, lives, traits-and-patches, interactions]
- title: Answers
  navbar: Answers
  contents: [analyses, accuracy, uncertainty, counts, density-evolution-space, interactions]
- title: Switching
  navbar: Switching
  contents: [coming-from-ipmr, ipmpack, speed]
