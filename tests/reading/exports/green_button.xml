<?xml version="1.0" encoding="UTF-8"?>
<feed xmlns="http://www.w3.org/2005/Atom"><entry><content>
<IntervalBlock xmlns="http://naesb.org/espi">
<IntervalReading><timePeriod><duration>900</duration><start>1706745600</start></timePeriod><value>176</value></IntervalReading>
<IntervalReading><timePeriod><duration>900</duration><start>1706746500</start></timePeriod><value>168</value></IntervalReading>
<IntervalReading><timePeriod><duration>900</duration><start>1706747400</start></timePeriod><value>166</value></IntervalReading>
<IntervalReading><timePeriod><duration>900</duration><start>1706748300</start></timePeriod><value>172</value></IntervalReading>
<IntervalReading><timePeriod><duration>900</duration><start>1706749200</start></timePeriod><value>168</value></IntervalReading>
<IntervalReading><timePeriod><duration>900</duration><start>1706750100</start></timePeriod><value>163</value></IntervalReading>
<IntervalReading><timePeriod><duration>900</duration><start>1706751000</start></timePeriod><value>141</value></IntervalReading>
<IntervalReading><timePeriod><duration>900</duration><start>1706751900</start></timePeriod><value>148</value></IntervalReading>
<IntervalReading><timePeriod><duration>900</duration><start>1706752800</start></timePeriod><value>140</value></IntervalReading>
<IntervalReading><timePeriod><duration>900</duration><start>1706753700</start></timePeriod><value>147</value></IntervalReading>
<IntervalReading><timePeriod><duration>900</duration><start>1706754600</start></timePeriod><value>137</value></IntervalReading>
