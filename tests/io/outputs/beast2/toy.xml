<beast version="2.7" namespace="beast.base.inference:beast.base.inference.parameter:beast.base.inference.distribution:beast.base.inference.operator">
  <run spec="MCMC" chainLength="4000" storeEvery="1000">
    <state><stateNode id="mu" spec="RealParameter" value="30.0 30.0"/></state>
    <distribution id="posterior" spec="CompoundDistribution">
      <distribution spec="Prior" x="@mu"><distr spec="Normal" mean="2.0" sigma="1.0"/></distribution>
    </distribution>
    <operator spec="RealRandomWalkOperator" parameter="@mu" windowSize="1.0" weight="1"/>
    <logger spec="Logger" fileName="toy.log" logEvery="100" model="@posterior">
      <log idref="posterior"/>
      <log idref="mu"/>
    </logger>
  </run>
</beast>
