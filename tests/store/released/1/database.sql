BEGIN TRANSACTION;
CREATE TABLE alarms (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	unit TEXT NOT NULL, 
	"key" TEXT NOT NULL, 
	message TEXT NOT NULL, 
	raised BIGINT NOT NULL, 
	acknowledged BIGINT, 
	acknowledged_by TEXT, 
	cleared BIGINT
);
INSERT INTO "alarms" VALUES(1,'tank','example','An alarm that stands',1740787320000000,NULL,NULL,NULL);
CREATE TABLE case_versions (
	unit TEXT NOT NULL, 
	version INTEGER NOT NULL, 
	time BIGINT NOT NULL, 
	actor TEXT NOT NULL, 
	note TEXT NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (unit, version)
);
INSERT INTO "case_versions" VALUES('tank',1,1797870777078999,'drto','the case file','{"description":"A buffer tank: sell as much as the level allows","model":{"time_unit":"min","equations":"der(level) = (feed - opening * level) / 5\nsales := price * opening * level - 0.1 * feed^2\n","variables":{"level":{"start":1,"unit":"m","description":"<img src=x onerror=alert(1)>"}},"inputs":{"feed":{"value":1}},"parameters":{"opening":{"value":1},"price":{"value":1}}},"problem":{"horizon":20,"maximize":"integral(sales) / duration","controls":{"feed":{"lower":0,"upper":4,"max_rate":0.5,"operator_range":[0,5]}},"constraints":{"high":{"of":"level","upper":2,"sigma":0.01,"operator_range":[1,3],"operator_switch":true},"low":{"of":"level","lower":0.2,"sigma":0.01}}},"solver":{"elements":8},"loop":{"scan":1,"lease":3600,"mode":"closed"},"plant":{"endpoint":"opc.tcp://127.0.0.1:4840","security":"none","clock":"nsu=urn:drto:plant;s=Clock"},"setpoints":{"feed":{"node":"nsu=urn:drto:plant;s=Feed.SP"}},"measurements":{"level":{"sigma":0.005,"valid":[0,5],"node":"nsu=urn:drto:plant;s=Level.PV"},"dip":{"of":"level","sigma":0.01,"laboratory":true}},"estimator":{"window":5},"simulator":{"duration":"100 h","seed":1}}');
INSERT INTO "case_versions" VALUES('tank',2,1740787260000000,'the operator','the case has changed: problem.constraints.high.upper','{"description":"A buffer tank: sell as much as the level allows","model":{"time_unit":"min","equations":"der(level) = (feed - opening * level) / 5\nsales := price * opening * level - 0.1 * feed^2\n","variables":{"level":{"start":1,"unit":"m","description":"<img src=x onerror=alert(1)>"}},"inputs":{"feed":{"value":1}},"parameters":{"opening":{"value":1},"price":{"value":1}}},"problem":{"horizon":20,"maximize":"integral(sales) / duration","controls":{"feed":{"lower":0,"upper":4,"max_rate":0.5,"operator_range":[0,5]}},"constraints":{"high":{"of":"level","upper":1.5,"sigma":0.01,"operator_range":[1,3],"operator_switch":true},"low":{"of":"level","lower":0.2,"sigma":0.01}}},"solver":{"elements":8},"loop":{"scan":1,"lease":3600,"mode":"closed"},"plant":{"endpoint":"opc.tcp://127.0.0.1:4840","security":"none","clock":"nsu=urn:drto:plant;s=Clock"},"setpoints":{"feed":{"node":"nsu=urn:drto:plant;s=Feed.SP"}},"measurements":{"level":{"sigma":0.005,"valid":[0,5],"node":"nsu=urn:drto:plant;s=Level.PV"},"dip":{"of":"level","sigma":0.01,"laboratory":true}},"estimator":{"window":5},"simulator":{"duration":"100 h","seed":1}}');
CREATE TABLE drto_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT drto_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "drto_version" VALUES('1');
CREATE TABLE entries (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	unit TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	body TEXT NOT NULL
);
CREATE TABLE events (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	unit TEXT NOT NULL, 
	time BIGINT NOT NULL, 
	kind TEXT NOT NULL, 
	message TEXT NOT NULL, 
	severity TEXT NOT NULL, 
	actor TEXT NOT NULL, 
	details TEXT NOT NULL
);
INSERT INTO "events" VALUES(1,'tank',1797870777078999,'start','The service has started, in closed mode','info','drto','{}');
INSERT INTO "events" VALUES(2,'tank',1740787200000000,'mode','The unit is closed','info','drto','{"before":"advisory","after":"closed"}');
INSERT INTO "events" VALUES(3,'tank',1740787260000000,'case','The case has changed: problem.constraints.high.upper','info','the operator','{"before":{"problem":{"constraints":{"high":{"upper":2}}}},"after":{"problem":{"constraints":{"high":{"upper":1.5}}}},"version":2}');
INSERT INTO "events" VALUES(4,'tank',1740787320000000,'order','Order grade B was queued','info','the operator','{"order":{"id":1,"name":"grade B","due":"2025-03-01T01:02:00Z","changes":{"problem":{"constraints":{"high":{"upper":1.8}}}},"actor":"the operator","state":"queued"}}');
INSERT INTO "events" VALUES(5,'tank',1740787320000000,'alarm','An alarm that stands','alarm','drto','{"alarm":1,"key":"example"}');
INSERT INTO "events" VALUES(6,'tank',1740787320000000,'stop','The service has stopped','info','drto','{}');
CREATE TABLE leases (
	unit TEXT NOT NULL, 
	holder TEXT NOT NULL, 
	fence BIGINT NOT NULL, 
	expires BIGINT NOT NULL, 
	PRIMARY KEY (unit)
);
INSERT INTO "leases" VALUES('tank','service',1,0);
CREATE TABLE run_data (
	run INTEGER NOT NULL, 
	request TEXT NOT NULL, 
	result TEXT, 
	PRIMARY KEY (run)
);
INSERT INTO "run_data" VALUES(1,'{"observations":[{"time":0.0,"readings":{"level":0.9968559867679017},"inputs":{"feed":1.0},"applied":{"feed":1.0},"late":[]}],"prior":null,"guess":null,"noise":{"level":1.0,"misfit":1.0},"last_read":{"level":0.0}}','{"status":"estimated","reason":"","estimate":{"time":0.0,"status":"estimated","reason":"","values":{"level":0.9968638271999019,"feed":1.0,"opening":1.0,"price":1.0,"sales":0.8968638271999019},"sigmas":{"level":0.004993761694389223,"feed":0.0,"opening":0.0,"price":0.0,"sales":0.004993761694389223},"names":["level"],"covariance":[[0.00002493765586034913]],"biases":{},"offsets":{},"inputs":{"feed":1.0},"residuals":{"level":-0.001568086400038915},"observable":true,"unobserved":[]},"prior":{"time":0.0,"names":["level"],"mean":[0.9968638271999019],"covariance":[[0.00002493765586034913]],"algebraics":{},"inputs":{"feed":1.0}},"guess":null,"noise":{"level":1.0,"misfit":1.0}}');
INSERT INTO "run_data" VALUES(2,'{"method":"solve","reason":"mode","detail":"the mode has become closed","elapsed":1.0,"values":{"level":0.9974323187248303,"feed":1.0},"orders":[],"progress":null,"held":[],"dropped":[],"bounds":{},"back_offs":{},"modifiers":{},"warm_start":null,"knots":[],"passes":null,"incumbent":null,"uncertainty":{"names":["level"],"covariance":[[0.00002493765586034913]]},"resolution":0.001,"derivatives":{}}','{"status":"optimal","message":"","objective":1.4032064195307996,"duration":20.0,"time":[0.0,0.15505102572168222,0.6449489742783179,1.0,1.0,1.1550510257216824,1.6449489742783179,2.0,2.0,2.1550510257216824,2.644948974278318,3.0,3.0,3.155051025721682,3.644948974278318,4.0,4.0,4.155051025721683,4.644948974278318,5.0,5.0,5.310102051443365,6.289897948556636,7.0,7.0,7.465153077165047,8.934846922834954,10.0,10.465153077165049,11.934846922834954,13.0,13.0,13.465153077165049,14.934846922834954,16.0,16.0,16.62020410288673,18.57979589711327,20.0],"trajectories":{"level":[0.9974323187248303,1.0127770918136958,1.0582521958997488,1.0885323808762781,1.0885323808762781,1.1163619933120215,1.1988366258700132,1.2537534244110684,1.2537534244110684,1.291804758795007,1.4045720432443556,1.4796595950169844,1.4796595950169844,1.5260797671478843,1.66364857622183,1.755250543264661,1.755250543264661,1.788868536082836,1.8884973617237961,1.954836501128381,1.954836501128381,1.9630716972378792,1.9859894200873507,1.9999999996379727,1.9999999996379727,1.999999999602987,1.9999999995114253,1.9999999994600852,1.9999999994359954,1.9999999993729518,1.9999999993376012,1.9999999993376012,1.9999999994914017,1.9999999998939073,2.0000000001195986,2.0000000001195986,1.9486028023571995,1.8219008207765235,1.756828968419757],"feed":[1.5000000031997667,1.5000000031997667,1.5000000031997667,1.5000000031997667,2.0000000057586025,2.0000000057586025,2.0000000057586025,2.0000000057586025,2.5000000063428574,2.5000000063428574,2.5000000063428574,2.5000000063428574,2.9999999927308143,2.9999999927308143,2.9999999927308143,2.9999999927308143,2.8562975714272874,2.8562975714272874,2.8562975714272874,2.8562975714272874,2.0918285963518475,2.0918285963518475,2.0918285963518475,2.0918285963518475,1.9999999992437054,1.9999999992437054,1.9999999992437054,1.9999999992437054,1.999999999188614,1.999999999188614,1.999999999188614,2.0000000010708083,2.0000000010708083,2.0000000010708083,2.0000000010708083,1.5583978392514881,1.5583978392514881,1.5583978392514881,1.5583978392514881],"sales":[0.7724323177649003,0.7877770908537658,0.8332521949398188,0.8635323799163481,0.6885323785728371,0.7163619910085804,0.7988366235665721,0.8537534221076274,0.6287534212396396,0.6668047556235782,0.7795720400729268,0.8546595918455556,0.5796595993784956,0.6260797715093955,0.7636485805833413,0.8552505476261723,0.939406961610519,0.973024954428694,1.072653780069654,1.138992919474239,1.517261813476847,1.5254970095863452,1.5484147324358166,1.5624253119864386,1.5999999999404906,1.5999999999055048,1.5999999998139431,1.599999999762603,1.5999999997605499,1.5999999996975063,1.5999999996621557,1.599999998909278,1.5999999990630784,1.599999999465584,1.5999999996912753,1.757139617581228,1.705742419818829,1.5790404382381529,1.5139685858813863]},"parameters":{},"stages":[{"name":"main","start":0.0,"end":20.0}],"arcs":[{"start":0.0,"end":4.0,"controls":{"feed":"rate"},"active":[]},{"start":4.0,"end":7.0,"controls":{"feed":"free"},"active":[]},{"start":7.0,"end":16.0,"controls":{"feed":"constraint"},"active":["high"]},{"start":16.0,"end":20.0,"controls":{"feed":"free"},"active":[]}],"constraints":{"high":{"shadow_price":0.3340881993853096,"relaxation":0.0,"passages":[]},"low":{"shadow_price":0.0,"relaxation":0.0,"passages":[]}},"relaxation_cost":null,"relaxation_measure":0.0,"obstacles":[],"objectives":[],"verification":{"objective":1.40320804115895,"max_violation":7.12386700740808e-8,"violations":{"high":7.12386700740808e-8,"low":0.0},"passed":true,"reason":""},"accuracy":{"estimated_error":null,"reached":false,"hamiltonian_spread":null,"reason":"the mesh is fixed, so its error is not known","passes":[{"action":"first mesh","elements":10,"objective":1.4032064195307996,"estimated_error":null}]},"local_optima":[],"timing":{"build":0.15587556899936317,"solve":0.031818294000004244,"verify":0.04596793099972274},"backend":"ipopt","iterations":11,"mesh":[0.0,1.0,2.0,3.0,4.0,5.0,7.0,10.0,13.0,16.0,20.0],"plan":{"feed":{"edges":[0.0,1.0,2.0,3.0,4.0,5.0,7.0,10.0,13.0,16.0,20.0],"coefficients":[[1.5000000031997667],[2.0000000057586025],[2.5000000063428574],[2.9999999927308143],[2.8562975714272874],[2.0918285963518475],[1.9999999992437054],[1.999999999188614],[2.0000000010708083],[1.5583978392514881]]}},"update":null,"review":{"statistic":null,"threshold":null,"breach":"","gain":0.5139493513604628}}');
INSERT INTO "run_data" VALUES(3,'{"observations":[{"time":1.0,"readings":{"level":0.9998198219220998},"inputs":{"feed":1.0},"applied":{"feed":1.0},"late":[]}],"prior":{"time":0.0,"names":["level"],"mean":[0.9968638271999019],"covariance":[[0.00002493765586034913]],"algebraics":{},"inputs":{"feed":1.0}},"guess":null,"noise":{"level":1.0,"misfit":1.0},"last_read":{"level":1.0}}','{"status":"estimated","reason":"","estimate":{"time":1.0,"status":"estimated","reason":"","values":{"level":0.9983893643003899,"feed":1.0,"opening":1.0,"price":1.0,"sales":0.89838936430039},"sigmas":{"level":0.0031656603158741435,"feed":0.0,"opening":0.0,"price":0.0,"sales":0.0031656603158741435},"names":["level"],"covariance":[[0.000010021405235500383]],"biases":{},"offsets":{},"inputs":{"feed":1.0},"residuals":{"level":0.2860915243419804},"observable":true,"unobserved":[]},"prior":{"time":0.0,"names":["level"],"mean":[0.9968638271999019],"covariance":[[0.00002493765586034913]],"algebraics":{},"inputs":{"feed":1.0}},"guess":{"time":[0.0,1.0],"trajectories":{"level":[0.9980320662481478,0.9983893643003899]}},"noise":{"level":1.0,"misfit":0.9136608876845684}}');
INSERT INTO "run_data" VALUES(4,'{"observations":[{"time":1.0,"readings":{"level":0.9998198219220998},"inputs":{"feed":1.0},"applied":{"feed":1.0},"late":[]},{"time":2.0,"readings":{"level":1.106657492412457},"inputs":{"feed":1.5},"applied":{"feed":1.5},"late":[]}],"prior":{"time":0.0,"names":["level"],"mean":[0.9968638271999019],"covariance":[[0.00002493765586034913]],"algebraics":{},"inputs":{"feed":1.0}},"guess":{"time":[0.0,1.0],"trajectories":{"level":[0.9980320662481478,0.9983893643003899]}},"noise":{"level":1.0,"misfit":0.9136608876845684},"last_read":{"level":2.0}}','{"status":"estimated","reason":"","estimate":{"time":2.0,"status":"estimated","reason":"","values":{"level":1.092993069398678,"feed":1.5,"opening":1.0,"price":1.0,"sales":0.867993069398678},"sigmas":{"level":0.0023023967989423844,"feed":0.0,"opening":0.0,"price":0.0,"sales":0.0023023967989423844},"names":["level"],"covariance":[[5.301031019780139e-6]],"biases":{},"offsets":{},"inputs":{"feed":1.5},"residuals":{"level":2.732884602755803},"observable":true,"unobserved":[]},"prior":{"time":0.0,"names":["level"],"mean":[0.9968638271999019],"covariance":[[0.00002493765586034913]],"algebraics":{},"inputs":{"feed":1.0}},"guess":{"time":[0.0,1.0,2.0],"trajectories":{"level":[1.003506260279671,1.0028739364667774,1.092993069398678]}},"noise":{"level":1.0,"misfit":1.7701436761174347}}');
INSERT INTO "run_data" VALUES(5,'{"method":"solve","reason":"case","detail":"the case has changed: problem.constraints.high.upper","elapsed":3.0,"values":{"level":1.16677090870455,"feed":1.5},"orders":[],"progress":null,"held":[],"dropped":[],"bounds":{},"back_offs":{},"modifiers":{},"warm_start":{"mesh":[{"stage":0,"start":0.0,"end":1.0,"degree":3,"pieces":{"feed":{"degree":0,"link":"jump","hold":null}},"knot":"fixed","touches":[]},{"stage":0,"start":1.0,"end":2.0,"degree":3,"pieces":{"feed":{"degree":0,"link":"jump","hold":null}},"knot":"fixed","touches":[]},{"stage":0,"start":2.0,"end":3.0,"degree":3,"pieces":{"feed":{"degree":0,"link":"jump","hold":null}},"knot":"fixed","touches":[]},{"stage":0,"start":3.0,"end":4.0,"degree":3,"pieces":{"feed":{"degree":0,"link":"jump","hold":null}},"knot":"fixed","touches":[]},{"stage":0,"start":4.0,"end":5.0,"degree":3,"pieces":{"feed":{"degree":0,"link":"jump","hold":null}},"knot":"fixed","touches":[]},{"stage":0,"start":5.0,"end":7.0,"degree":3,"pieces":{"feed":{"degree":0,"link":"jump","hold":null}},"knot":"fixed","touches":[]},{"stage":0,"start":7.0,"end":10.0,"degree":3,"pieces":{"feed":{"degree":0,"link":"jump","hold":null}},"knot":"fixed","touches":[]},{"stage":0,"start":10.0,"end":13.0,"degree":3,"pieces":{"feed":{"degree":0,"link":"jump","hold":null}},"knot":"fixed","touches":[]},{"stage":0,"start":13.0,"end":16.0,"degree":3,"pieces":{"feed":{"degree":0,"link":"jump","hold":null}},"knot":"fixed","touches":[]},{"stage":0,"start":16.0,"end":20.0,"degree":3,"pieces":{"feed":{"degree":0,"link":"jump","hold":null}},"knot":"follows","touches":[]}],"trajectory":{"time":[-2.0,-1.8449489742783178,-1.3550510257216821,-1.0,-1.0,-0.8449489742783176,-0.3550510257216821,0.0,0.0,0.1550510257216824,0.6449489742783179,1.0,1.0,1.155051025721682,1.6449489742783179,2.0,2.0,2.155051025721683,2.644948974278318,3.0,3.0,3.3721224617320376,4.547877538267963,5.4,5.4,5.958183692598056,7.721816307401944,9.0,9.0,9.558183692598059,11.321816307401944,12.6,12.6,13.158183692598058,14.921816307401944,16.0,16.0,16.62020410288673,18.57979589711327,20.0],"trajectories":{"level":[0.9974323187248303,1.0127770918136958,1.0582521958997488,1.0885323808762781,1.0885323808762781,1.1163619933120215,1.1988366258700132,1.2537534244110684,1.2537534244110684,1.291804758795007,1.4045720432443556,1.4796595950169844,1.4796595950169844,1.5260797671478843,1.66364857622183,1.755250543264661,1.755250543264661,1.788868536082836,1.8884973617237961,1.954836501128381,1.954836501128381,1.9630716972378792,1.9859894200873507,1.9999999996379727,1.9999999996379727,1.999999999602987,1.9999999995114253,1.9999999994600852,1.9999999994600852,1.9999999994359954,1.9999999993729518,1.9999999993376012,1.9999999993376012,1.9999999994914017,1.9999999998939073,2.0000000001195986,2.0000000001195986,1.9486028023571995,1.8219008207765235,1.756828968419757]}},"plan":{"feed":{"edges":[-2.0,-1.0,0.0,1.0,2.0,3.0,5.4,9.0,12.6,16.0,20.0],"coefficients":[[1.5000000031997667],[2.0000000057586025],[2.5000000063428574],[2.9999999927308143],[2.8562975714272874],[2.0918285963518475],[1.9999999992437054],[1.999999999188614],[2.0000000010708083],[1.5583978392514881]]}},"parameters":{},"row_multipliers":[0.0566820164965699,0.03131429276221868,0.013079181492822818,0.0024488489064388216,7.349306884013954e-11,2.5312522292036538e-11,2.912570363856436e-11,3.060592502651129e-11,3.0584015067383015e-11,1.882913054560094e-11,4.588677556015753e-11,4.587049494294595e-11,4.581977212991876e-11,4.544100760351339e-11,1.2173913472064431e-10,2.357706559518302e-10,3.2234047077242376e-11,3.0603162198094305e-11,3.0625072106814796e-11,2.9390800341616156e-11,0.2064943238241255,0.07720984478897897,0.10275451408630513,0.02187425989523039,0.07347014848963591,0.09713820332812263,0.02056720481703847,0.06890247317492006,0.09027842597182699,0.018970764162065227,0.06332350203169142,0.08189987512893844,0.017020867178539113,0.05650933144708644,0.07166629034213937,0.014639257720232871,0.04675141407623448,0.049648387176543136,0.008191628050859824,0.04015790660565757,0.05055234077579647,0.009289752575580896,0.04076521214744109,0.05019511069893731,0.009039677113162775,0.038786634431544516,0.050661460890384334,0.010551904749144888,0.046351150276866815,0.031419147458395906,0.0001495942009066174,4.6501307455695744e-11,4.874886635483336e-11,5.036993640981461e-11,5.1958528079501606e-11,5.731558480713029e-11,6.154046327554954e-11,6.485633712625653e-11,7.718047130705771e-11,8.836055263924047e-11,9.710792757951134e-11,1.3742291222236494e-10,1.8991452362231212e-10,2.2152568916658587e-10,4.3637938138402896e-10,1.2113523990251405e-9,1.486334442385531e-9,4.03087544982158e-9,0.032592386982035634,0.03183872274013741,0.03042265728793211,0.03012362837013758,0.029624804814045527,0.02832114248515084,0.027589471683100032,0.030490620773190372,0.04138051155083154,0.05170424298267801,9.076487603726421e-10,2.6022423496279936e-10,1.904527982269325e-10,-5.64802576219386e-11,-5.3485164446198006e-11,-5.166100946367919e-11,-5.009028253666903e-11,-4.594993779690888e-11,-4.3552843996292603e-11,-4.20319956105546e-11,-3.809017818790008e-11,-3.5851412596358957e-11,-3.458721601390618e-11,-3.131475545621542e-11,-2.945881912746534e-11,-2.8820150664550154e-11,-2.708016438133702e-11,-2.60335392699636e-11,-2.593327968895454e-11,-2.5658112230591218e-11,-2.549262558353856e-11,-2.5492438299617015e-11,-2.5491948166151205e-11,-2.5491673340286456e-11,-2.5491485428061645e-11,-2.5490993650109854e-11,-2.5490717902058618e-11,-2.549187980977821e-11,-2.5494920593118756e-11,-2.5496625610066972e-11,-2.624056545133069e-11,-2.8274266600877688e-11,-2.944632945531258e-11],"bound_multipliers":[-1.2229715709381975e-11,2.8237449228069312e-14,1.232864624984464e-11,3.128176689952039e-11,2.540678956431109e-11,1.767816801876712e-12,2.0910790682957303e-14,2.2464881611505288e-14,-6.297030497172971e-16,-1.0562399628195333e-11,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0]},"knots":[],"passes":null,"incumbent":null,"uncertainty":{"names":["level"],"covariance":[[5.301031019780139e-6]]},"resolution":0.001,"derivatives":{"feed":{"level":-0.08671460724769028}}}','{"status":"optimal","message":"","objective":1.233429488668796,"duration":20.0,"time":[0.0,0.15505102572168222,0.6449489742783179,1.0,1.0,1.1550510257216824,1.6449489742783179,2.0,2.0,2.1550510257216824,2.644948974278318,3.0,3.0,3.155051025721682,3.644948974278318,4.0,4.0,4.155051025721683,4.644948974278318,5.0,5.0,5.310102051443365,6.289897948556636,7.0,7.0,7.465153077165047,8.934846922834954,10.0,10.0,10.465153077165049,11.934846922834954,13.0,13.0,13.465153077165049,14.934846922834954,16.0,16.0,16.62020410288673,18.57979589711327,20.0],"trajectories":{"level":[1.16677090870455,1.192211683592193,1.2676068607867577,1.3178097126036443,1.3178097126036443,1.3430769282026707,1.4179577526160483,1.4678181159951282,1.4678181159951282,1.4732387895946117,1.4893032628015757,1.4999999996212843,1.4999999996212843,1.4999999995093292,1.4999999991775437,1.4999999989566197,1.4999999989566197,1.4999999991547592,1.4999999997419564,1.500000000132949,1.500000000132949,1.5000000002585088,1.5000000006079293,1.5000000008215448,1.5000000008215448,1.500000000876703,1.5000000010210552,1.5000000011019956,1.5000000011019956,1.500000001070182,1.5000000009869234,1.500000000940239,1.500000000940239,1.5000000010545405,1.500000001353674,1.5000000015214032,1.5000000015214032,1.499999996771732,1.4999999850630625,1.4999999790497007],"feed":[1.99999999931967,1.99999999931967,1.99999999931967,1.99999999931967,2.1453544383021885,2.1453544383021885,2.1453544383021885,2.1453544383021885,1.6453544903298838,1.6453544903298838,1.6453544903298838,1.6453544903298838,1.4999999959545585,1.4999999959545585,1.4999999959545585,1.4999999959545585,1.500000005446022,1.500000005446022,1.500000005446022,1.500000005446022,1.5000000022216304,1.5000000022216304,1.5000000022216304,1.5000000022216304,1.5000000014431323,1.5000000014431323,1.5000000014431323,1.5000000014431323,1.5000000007434804,1.5000000007434804,1.5000000007434804,1.5000000007434804,1.5000000022283224,1.5000000022283224,1.5000000022283224,1.5000000022283224,1.4999999607124619,1.4999999607124619,1.4999999607124619,1.4999999607124619],"sales":[0.7667709089766819,0.792211683864325,0.8676068610588896,0.9178097128757763,0.8575551460093545,0.8828223616083808,0.9577031860217584,1.0075635494008384,1.197098976110257,1.2025196497097406,1.2185841229167045,1.229280859736413,1.2750000008349167,1.2750000007229616,1.2750000003911761,1.2750000001702522,1.274999997322813,1.2749999975209525,1.2749999981081497,1.2749999984991423,1.2749999994664598,1.2749999995920196,1.27499999994144,1.2750000001550557,1.275000000388605,1.2750000004437632,1.2750000005881155,1.2750000006690558,1.2750000008789515,1.2750000008471378,1.2750000007638793,1.2750000007171949,1.2750000002717423,1.2750000003860438,1.2750000006851774,1.2750000008529065,1.2750000133076644,1.2750000085579931,1.2749999968493237,1.274999990835962]},"parameters":{},"stages":[{"name":"main","start":0.0,"end":20.0}],"arcs":[{"start":0.0,"end":1.0,"controls":{"feed":"rate"},"active":[]},{"start":1.0,"end":2.0,"controls":{"feed":"free"},"active":[]},{"start":2.0,"end":3.0,"controls":{"feed":"rate"},"active":[]},{"start":3.0,"end":20.0,"controls":{"feed":"constraint"},"active":["high"]}],"constraints":{"high":{"shadow_price":0.5333430081443091,"relaxation":0.0,"passages":[]},"low":{"shadow_price":0.0,"relaxation":0.0,"passages":[]}},"relaxation_cost":null,"relaxation_measure":0.0,"obstacles":[],"objectives":[],"verification":{"objective":1.2334294886251085,"max_violation":1.0522783311373018e-8,"violations":{"high":1.0522783311373018e-8,"low":0.0},"passed":true,"reason":""},"accuracy":{"estimated_error":null,"reached":false,"hamiltonian_spread":null,"reason":"the mesh is fixed, so its error is not known","passes":[{"action":"first mesh","elements":10,"objective":1.233429488668796,"estimated_error":null}]},"local_optima":[],"timing":{"build":0.02213873400069133,"solve":0.09559597599945846,"verify":0.04855611399943882},"backend":"ipopt","iterations":23,"mesh":[0.0,1.0,2.0,3.0,4.0,5.0,7.0,10.0,13.0,16.0,20.0],"plan":{"feed":{"edges":[0.0,1.0,2.0,3.0,4.0,5.0,7.0,10.0,13.0,16.0,20.0],"coefficients":[[1.99999999931967],[2.1453544383021885],[1.6453544903298838],[1.4999999959545585],[1.500000005446022],[1.5000000022216304],[1.5000000014431323],[1.5000000007434804],[1.5000000022283224],[1.4999999607124619]]}},"update":null,"review":{"statistic":null,"threshold":null,"breach":"","gain":0.0402108832071264}}');
CREATE TABLE runs (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	unit TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	time BIGINT NOT NULL, 
	status TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	detail TEXT NOT NULL, 
	case_version INTEGER NOT NULL, 
	message TEXT NOT NULL, 
	review TEXT NOT NULL, 
	objective DOUBLE, 
	seconds DOUBLE, 
	verdict TEXT
);
INSERT INTO "runs" VALUES(1,'tank','estimation',1740787200000000,'estimated','scan','',1,'','',NULL,3.28938620004919357597e-02,NULL);
INSERT INTO "runs" VALUES(2,'tank','optimization',1740787200000000,'optimal','mode','the mode has become closed',1,'','there is no plan to keep',1.40320641953079960906e+00,0.416352661000019,'applied');
INSERT INTO "runs" VALUES(3,'tank','estimation',1740787260000000,'estimated','scan','',1,'','',NULL,2.40152411000053689349e-01,NULL);
INSERT INTO "runs" VALUES(4,'tank','estimation',1740787320000000,'estimated','scan','',2,'','',NULL,1.51555962000202271156e-01,NULL);
INSERT INTO "runs" VALUES(5,'tank','optimization',1740787320000000,'optimal','case','the case has changed: problem.constraints.high.upper',2,'','there is no plan to keep',1.23342948866879598135e+00,3.18389347999982419423e-01,'applied');
CREATE TABLE samples (
	scan BIGINT NOT NULL, 
	signal TEXT NOT NULL, 
	value DOUBLE, 
	quality TEXT, 
	reason TEXT, 
	PRIMARY KEY (scan, signal)
)
 WITHOUT ROWID

;
INSERT INTO "samples" VALUES(1,'active.high',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'active.low',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'estimate.feed',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'estimate.level',9.96863827199901852971e-01,NULL,NULL);
INSERT INTO "samples" VALUES(1,'estimate.sales',8.96863827199901875175e-01,NULL,NULL);
INSERT INTO "samples" VALUES(1,'limit.high',9.96863827199901852971e-01,NULL,NULL);
INSERT INTO "samples" VALUES(1,'limit.low',9.96863827199901852971e-01,NULL,NULL);
INSERT INTO "samples" VALUES(1,'lower.low',0.2,NULL,NULL);
INSERT INTO "samples" VALUES(1,'measurement.level',9.96855986767901658396e-01,NULL,NULL);
INSERT INTO "samples" VALUES(1,'setpoint.feed',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'shadow_price.high',3.34088199385309592148e-01,NULL,NULL);
INSERT INTO "samples" VALUES(1,'shadow_price.low',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'unit.benefit',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'unit.closed',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'unit.connected',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'unit.in_service',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'unit.steady',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'upper.high',2.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'violated.high',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(1,'violated.low',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'active.high',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'active.low',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'estimate.feed',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'estimate.level',9.98389364300389936524e-01,NULL,NULL);
INSERT INTO "samples" VALUES(2,'estimate.sales',0.89838936430039,NULL,NULL);
INSERT INTO "samples" VALUES(2,'limit.high',9.98389364300389936524e-01,NULL,NULL);
INSERT INTO "samples" VALUES(2,'limit.low',9.98389364300389936524e-01,NULL,NULL);
INSERT INTO "samples" VALUES(2,'lower.low',0.2,NULL,NULL);
INSERT INTO "samples" VALUES(2,'measurement.level',9.99819821922099838396e-01,NULL,NULL);
INSERT INTO "samples" VALUES(2,'setpoint.feed',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'shadow_price.high',3.34088199385309592148e-01,NULL,NULL);
INSERT INTO "samples" VALUES(2,'shadow_price.low',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'unit.benefit',9.56922185037067940527e-04,NULL,NULL);
INSERT INTO "samples" VALUES(2,'unit.closed',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'unit.conforming',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'unit.connected',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'unit.in_service',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'unit.steady',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'upper.high',2.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'violated.high',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(2,'violated.low',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(3,'active.high',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(3,'active.low',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(3,'estimate.feed',1.5,NULL,NULL);
INSERT INTO "samples" VALUES(3,'estimate.level',1.09299306939867801879e+00,NULL,NULL);
INSERT INTO "samples" VALUES(3,'estimate.sales',0.867993069398678,NULL,NULL);
INSERT INTO "samples" VALUES(3,'limit.high',1.09299306939867801879e+00,NULL,NULL);
INSERT INTO "samples" VALUES(3,'limit.low',1.09299306939867801879e+00,NULL,NULL);
INSERT INTO "samples" VALUES(3,'lower.low',0.2,NULL,NULL);
INSERT INTO "samples" VALUES(3,'measurement.level',1.10665749241245703338e+00,NULL,NULL);
INSERT INTO "samples" VALUES(3,'setpoint.feed',1.5,NULL,NULL);
INSERT INTO "samples" VALUES(3,'shadow_price.high',5.33343008144309127516e-01,NULL,NULL);
INSERT INTO "samples" VALUES(3,'shadow_price.low',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(3,'unit.benefit',-2.99049307245138340505e-02,NULL,NULL);
INSERT INTO "samples" VALUES(3,'unit.closed',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(3,'unit.conforming',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(3,'unit.connected',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(3,'unit.in_service',1.0,NULL,NULL);
INSERT INTO "samples" VALUES(3,'unit.steady',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(3,'upper.high',1.5,NULL,NULL);
INSERT INTO "samples" VALUES(3,'violated.high',0.0,NULL,NULL);
INSERT INTO "samples" VALUES(3,'violated.low',0.0,NULL,NULL);
CREATE TABLE scans (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	unit TEXT NOT NULL, 
	time BIGINT NOT NULL, 
	period DOUBLE NOT NULL, 
	mode TEXT NOT NULL
);
INSERT INTO "scans" VALUES(1,'tank',1740787200000000,60.0,'closed');
INSERT INTO "scans" VALUES(2,'tank',1740787260000000,60.0,'closed');
INSERT INTO "scans" VALUES(3,'tank',1740787320000000,60.0,'closed');
CREATE TABLE states (
	unit TEXT NOT NULL, 
	"key" TEXT NOT NULL, 
	value TEXT, 
	PRIMARY KEY (unit, "key")
);
INSERT INTO "states" VALUES('tank','leader','{}');
INSERT INTO "states" VALUES('tank','file','{"description":"A buffer tank: sell as much as the level allows","model":{"time_unit":"min","equations":"der(level) = (feed - opening * level) / 5\nsales := price * opening * level - 0.1 * feed^2\n","variables":{"level":{"start":1,"unit":"m","description":"<img src=x onerror=alert(1)>"}},"inputs":{"feed":{"value":1}},"parameters":{"opening":{"value":1},"price":{"value":1}}},"problem":{"horizon":20,"maximize":"integral(sales) / duration","controls":{"feed":{"lower":0,"upper":4,"max_rate":0.5,"operator_range":[0,5]}},"constraints":{"high":{"of":"level","upper":2,"sigma":0.01,"operator_range":[1,3],"operator_switch":true},"low":{"of":"level","lower":0.2,"sigma":0.01}}},"solver":{"elements":8},"loop":{"scan":1,"lease":3600,"mode":"closed"},"plant":{"endpoint":"opc.tcp://127.0.0.1:4840","security":"none","clock":"nsu=urn:drto:plant;s=Clock"},"setpoints":{"feed":{"node":"nsu=urn:drto:plant;s=Feed.SP"}},"measurements":{"level":{"sigma":0.005,"valid":[0,5],"node":"nsu=urn:drto:plant;s=Level.PV"},"dip":{"of":"level","sigma":0.01,"laboratory":true}},"estimator":{"window":5},"simulator":{"duration":"100 h","seed":1}}');
INSERT INTO "states" VALUES('tank','memory','{"requested":"closed","shed":"","origin":"2025-03-01T00:00:00Z","batch":null,"belief":{"time":2.0,"names":[],"mean":[],"covariance":[],"algebraics":{},"inputs":{"feed":1.5}},"orders":[{"id":1,"name":"grade B","due":"2025-03-01T01:02:00Z","changes":{"problem":{"constraints":{"high":{"upper":1.8}}}},"actor":"the operator","state":"queued"}]}');
CREATE TABLE summaries (
	unit TEXT NOT NULL, 
	time BIGINT NOT NULL, 
	signal TEXT NOT NULL, 
	count INTEGER NOT NULL, 
	bad INTEGER NOT NULL, 
	seconds DOUBLE NOT NULL, 
	integral DOUBLE NOT NULL, 
	minimum DOUBLE, 
	maximum DOUBLE, 
	PRIMARY KEY (unit, time, signal)
)
 WITHOUT ROWID

;
INSERT INTO "summaries" VALUES('tank',1740787200000000,'active.high',3,0,180.0,0.0,0.0,0.0);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'active.low',3,0,180.0,0.0,0.0,0.0);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'estimate.feed',3,0,180.0,210.0,1.0,1.5);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'estimate.level',3,0,180.0,1.85294775653938188497e+02,9.96863827199901852971e-01,1.09299306939867801879e+00);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'estimate.sales',3,0,180.0,1.59794775653938188495e+02,0.867993069398678,0.89838936430039);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'limit.high',3,0,180.0,1.85294775653938188497e+02,9.96863827199901852971e-01,1.09299306939867801879e+00);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'limit.low',3,0,180.0,1.85294775653938188497e+02,9.96863827199901852971e-01,1.09299306939867801879e+00);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'lower.low',3,0,180.0,36.0,0.2,0.2);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'measurement.level',3,0,180.0,1.86199998066147514924e+02,9.96855986767901658396e-01,1.10665749241245703338e+00);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'setpoint.feed',3,0,180.0,210.0,1.0,1.5);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'shadow_price.high',3,0,180.0,72.0911644148957,3.34088199385309592148e-01,5.33343008144309127516e-01);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'shadow_price.low',3,0,180.0,0.0,0.0,0.0);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'unit.benefit',3,0,180.0,-1.73688051236860596659e+00,-2.99049307245138340505e-02,9.56922185037067940527e-04);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'unit.closed',3,0,180.0,180.0,1.0,1.0);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'unit.conforming',2,0,120.0,120.0,1.0,1.0);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'unit.connected',3,0,180.0,180.0,1.0,1.0);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'unit.in_service',3,0,180.0,180.0,1.0,1.0);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'unit.steady',3,0,180.0,0.0,0.0,0.0);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'upper.high',3,0,180.0,330.0,1.5,2.0);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'violated.high',3,0,180.0,0.0,0.0,0.0);
INSERT INTO "summaries" VALUES('tank',1740787200000000,'violated.low',3,0,180.0,0.0,0.0,0.0);
CREATE TABLE tokens (
	digest TEXT NOT NULL, 
	name TEXT NOT NULL, 
	role TEXT NOT NULL, 
	created BIGINT NOT NULL, 
	expires BIGINT, 
	revoked BIGINT, 
	PRIMARY KEY (digest)
);
INSERT INTO "tokens" VALUES('e94a999ff0ddab4f39133244f77cd6725c81d8cb98fc06908b8c76b54687b7ec','the viewer','viewer',1797870776717156,NULL,1797870779707528);
INSERT INTO "tokens" VALUES('38663978c6ea97b97efcbf5e5a1e5aa3adcffb2acb2e3376ca0b0c918d94c006','the operator','operator',1797870776760418,NULL,1797870779727398);
INSERT INTO "tokens" VALUES('84c3aab2f2b02541a0cb56da41726aa5d6573539b72997c8d85c849868cb8195','the engineer','engineer',1797870776774996,NULL,1797870779740587);
CREATE TABLE writes (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	unit TEXT NOT NULL, 
	time BIGINT NOT NULL, 
	name TEXT NOT NULL, 
	outcome TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	computed DOUBLE, 
	value DOUBLE, 
	lower DOUBLE, 
	upper DOUBLE, 
	accepted DOUBLE, 
	run BIGINT, 
	fence BIGINT
);
INSERT INTO "writes" VALUES(1,'tank',1740787260000000,'feed','confirmed','',1.50000000319976667384e+00,1.5,0.5,1.5,1.5,2,1);
CREATE INDEX runs_by_unit ON runs (unit, id);
CREATE INDEX runs_by_time ON runs (unit, kind, time);
CREATE INDEX runs_by_kind ON runs (unit, kind, id);
CREATE INDEX scans_by_unit ON scans (unit, id);
CREATE INDEX scans_by_time ON scans (unit, time);
CREATE INDEX writes_by_unit ON writes (unit, id);
CREATE INDEX writes_by_time ON writes (unit, time);
CREATE INDEX events_by_unit ON events (unit, id);
CREATE INDEX events_by_time ON events (unit, time);
CREATE INDEX alarms_by_unit ON alarms (unit, id);
CREATE INDEX alarms_by_key ON alarms (unit, "key", cleared);
CREATE INDEX entries_by_unit ON entries (unit, id);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('events',6);
INSERT INTO "sqlite_sequence" VALUES('runs',5);
INSERT INTO "sqlite_sequence" VALUES('scans',3);
INSERT INTO "sqlite_sequence" VALUES('writes',1);
INSERT INTO "sqlite_sequence" VALUES('alarms',1);
COMMIT;
